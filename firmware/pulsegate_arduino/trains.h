// The trains that wait for their time, and the limits that they must keep.
#pragma once

#include <stdbool.h>

#include "protocol.h"

extern Progress progress[SLOTS];
extern uint8_t changed_slots; // a bit for each whose progress the host has yet to be told

// With `afresh`, they replace the limits so far; otherwise they can only tighten them.
void trains_limit(const Arming *arming, bool afresh);
// Returns false if the slot is taken.
bool trains_add(uint8_t slot, uint16_t id, const Train *train, bool armed);
void trains_cancel(uint8_t slot, uint8_t cause);
void trains_advance(void);
