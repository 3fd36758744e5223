/* Between the port's own files. */
#pragma once

#include "core/hal.h"
#include "ports/stm32g474/registers.h"

#define CORE_HZ 170000000u

/* The sampler has the lowest, so that it holds up neither a pulse nor a byte from the host. */
enum priority { PRIORITY_TIMER = 0x00, PRIORITY_LINK = 0x40, PRIORITY_SAMPLER = 0x80 };

extern volatile bool interrupted; /* since the main loop last woke */

void gpio_init(void);
void gpio_outputs_off(void);
void dac_init(void);
void spi_init(void);
void timer_init(void);
void timer_interrupt(void);
void timer_sleep(uint64_t until);
void link_init(void);
void link_interrupt(void);

static inline void interrupt_enable(unsigned irq, enum priority priority) {
    NVIC_PRIORITY(irq) = (uint8_t)priority;
    NVIC_ISER(irq) = BIT(irq % 32);
}
