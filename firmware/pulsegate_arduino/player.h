// Plays one train on the trigger pin, from Timer 1's interrupt.
#pragma once

#include <stdbool.h>

#include "clock.h"
#include "protocol.h"

#define SHORTEST_LEVEL MICROS(100) // high or low; it leaves the other interrupts their time between two edges

typedef struct {
    bool busy;
    uint8_t cause;
    uint32_t pulses, last_pulse;
} Played;

// Only while it is not busy. Returns false if the onset is too near.
bool player_begin(const Train *train);
// No further pulse begins. One that is under way keeps its width.
void player_halt(uint8_t cause);
Played player_look(void);
