// Samples the analogue inputs, and stamps the edges on the sync pin.
#pragma once

#include <stdbool.h>

#include "protocol.h"

extern uint8_t inputs_sampled; // a bit for each

// Returns false if the converter or the link couldn't keep up. With no inputs, sampling stops.
bool inputs_configure(const Sampling *sampling);
void inputs_send(uint32_t now);
