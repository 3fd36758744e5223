/* Drives a 1 kHz sine into one electrode, and sums the samples by their place in the cycle. The host does the rest. */
#pragma once

#include "core/driver.h"

enum cause impedance_begin(const struct impedance_probe *probe, unsigned channel, unsigned capacitor, unsigned cycles);
/* At the sampler's level. Returns when it must be called next. */
uint64_t impedance_step(uint64_t now);
bool impedance_is_done(void);
/* Disconnects the generator, and logs the result. */
void impedance_end(void);
