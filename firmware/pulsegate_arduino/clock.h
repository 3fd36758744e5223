// The one clock of pulses, samples and edges: Timer 1, extended to 32 bits. It wraps every 36 minutes.
#pragma once

#include <avr/io.h>
#include <stdint.h>

#define MICROS(count) (2UL * (count))
#define MILLIS(count) (2000UL * (count))

extern volatile uint16_t clock_overflows;

// With interrupts off. Inlined, since a call makes an interrupt save every register.
static inline __attribute__((always_inline)) uint32_t clock_read(void) {
    uint16_t low = TCNT1, high = clock_overflows;
    if ((TIFR1 & _BV(TOV1)) && low < 0x8000) high++;
    return (uint32_t)high << 16 | low;
}

// The whole time of a tick that has just passed.
static inline __attribute__((always_inline)) uint32_t clock_extend(uint16_t tick) {
    uint32_t now = clock_read();
    return now - (uint16_t)((uint16_t)now - tick);
}

void clock_start(void);
uint32_t clock_now(void);
