#include "ports/host/world.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

struct world world;

static const struct {
    const char *name;
    double value;
} knobs[KNOB_COUNT] = {
#define X(id, name, value) {name, value},
    KNOBS(X)
#undef X
};

static uint64_t random_state = 0x9E3779B97F4A7C15u;

void world_power_up(void) {
    for (unsigned i = 0; i < KNOB_COUNT; i++) world.knobs[i] = knobs[i].value;
}

bool world_turn(const char *knob, double value) {
    for (unsigned i = 0; i < KNOB_COUNT; i++) {
        if (strcmp(knob, knobs[i].name)) continue;
        world.knobs[i] = value;
        return true;
    }
    return false;
}

bool world_is_tracing(void) { return world.knobs[KNOB_TRACE] != 0; }

void world_violation(const char *chip, const char *what) {
    if (world_is_tracing()) printf("violation %" PRIu64 " %s: %s\n", world.now, chip, what);
}

bool world_is_stuck(unsigned address) { return world.knobs[KNOB_STUCK_REGISTER] == address; }

double world_seconds(void) { return (double)world.now * 1e-9; }

uint32_t world_random(void) {
    random_state ^= random_state << 13;
    random_state ^= random_state >> 7;
    random_state ^= random_state << 17;
    return (uint32_t)(random_state >> 32);
}

double world_noise(double rms) {
    if (world.knobs[KNOB_NOISE] == 0) return 0;
    double radius = sqrt(-2 * log((world_random() + 0.5) * 0x1p-32));
    return world.knobs[KNOB_NOISE] * rms * radius * cos(2 * PI * world_random() * 0x1p-32);
}
