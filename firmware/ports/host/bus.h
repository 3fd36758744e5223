/* The SPI bus with its chips, and the processor's input pins. */
#pragma once

#include "core/hal.h"

void bus_power_up(void);
bool bus_get_pin(enum pin pin);
void bus_select(enum select select, unsigned mode, uint32_t hz);
/* Called at the end of the byte. */
uint8_t bus_exchange(uint8_t byte);
void bus_release(void);
