#include "ports/host/world.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define DAC_VOLTS (3.3 / 4096)
#define SENSE_OHMS 806.0
#define SUPPLY_VOLTS 15.0
#define SWITCH_OHMS 300.0
#define TRIPHASIC_GAIN 6.2
#define LOOPBACK_DIVIDER 0.01
#define HISTORY 64u

enum { FIRST_RHS = 0, CURRENT = 16, FIRST_VOLTAGE, LINES = FIRST_VOLTAGE + 3 };

struct world world;

static const struct model *const models[SELECT_COUNT] = {&rhs2116_model, &rhd2132_model, &max30001_model,
                                                         &ads131m04_model};
static const char *const pin_names[OUTPUT_PINS] = {
    "rhs_enable", "current_enable", "triphasic_enable", "anodic", "cathodic", "discharge", "sync", "armed"};
static const struct {
    const char *name;
    double value;
} knobs[KNOB_COUNT] = {
#define X(id, name, value) {name, value},
    KNOBS(X)
#undef X
};

static uint16_t dacs[3];
static double lines[LINES];
static const struct model *selected;
static size_t exchanged;
static bool garbled;
static uint64_t random_state = 0x9E3779B97F4A7C15u;
static struct {
    double from, volts;
} history[HISTORY]; /* of the voltage on the load */
static uint32_t changes;

void world_power_up(void) {
    for (unsigned i = 0; i < KNOB_COUNT; i++) world.knobs[i] = knobs[i].value;
    for (unsigned i = 0; i < SELECT_COUNT; i++) models[i]->power_up();
}

bool world_turn(const char *knob, double value) {
    for (unsigned i = 0; i < KNOB_COUNT; i++) {
        if (strcmp(knob, knobs[i].name)) continue;
        world.knobs[i] = value;
        world_update_outputs();
        return true;
    }
    return false;
}

static bool tracing(void) { return world.knobs[KNOB_TRACE] != 0; }

void world_violation(const char *chip, const char *what) {
    if (tracing()) printf("violation %" PRIu64 " %s: %s\n", world.now, chip, what);
}

static double sink_current(void) { return dacs[0] * DAC_VOLTS / SENSE_OHMS; }

static double most_sink_current(void) { return SUPPLY_VOLTS / (world.knobs[KNOB_LOAD] + SENSE_OHMS + SWITCH_OHMS); }

static int steering(void) {
    return world.pins[PIN_CURRENT_ENABLE] ? world.pins[PIN_ANODIC] - world.pins[PIN_CATHODIC] : 0;
}

static double line_value(unsigned line) {
    if (line < CURRENT) return rhs2116_current(line);
    if (line == CURRENT) return steering() * fmin(sink_current(), most_sink_current());
    return world.pins[PIN_TRIPHASIC_ENABLE] ? (dacs[line - FIRST_VOLTAGE] - 2048) * DAC_VOLTS * TRIPHASIC_GAIN : 0;
}

void world_update_outputs(void) {
    bool changed = false;
    for (unsigned line = 0; line < LINES; line++) {
        double value = line_value(line);
        if (value == lines[line]) continue;
        lines[line] = value;
        changed = true;
        const char *stage = line < CURRENT ? "rhs2116" : line == CURRENT ? "current" : "triphasic";
        unsigned electrode = line <= CURRENT ? line % CURRENT : line - FIRST_VOLTAGE;
        if (tracing()) printf("edge %" PRIu64 " %s %u %.9g\n", world.now, stage, electrode, value);
    }
    if (!changed) return;
    history[changes % HISTORY].from = world_seconds() + world.knobs[KNOB_OUTPUT_DELAY];
    history[changes++ % HISTORY].volts =
        (lines[FIRST_RHS] + lines[CURRENT]) * world.knobs[KNOB_LOAD] + lines[FIRST_VOLTAGE];
}

void world_set_pin(enum pin pin, bool high) {
    if (world.pins[pin] == high) return;
    world.pins[pin] = high;
    if (tracing()) printf("pin %" PRIu64 " %s %d\n", world.now, pin_names[pin], high);
    if (world.pins[PIN_ANODIC] && world.pins[PIN_CATHODIC]) world_violation("current stage", "both polarities at once");
    if (world.pins[PIN_DISCHARGE] && steering()) world_violation("current stage", "discharging during a pulse");
    world_update_outputs();
}

bool world_get_pin(enum pin pin) {
    switch (pin) {
    case PIN_STOP: return world.knobs[KNOB_STOP] != 0;
    case PIN_START: return world.knobs[KNOB_START] != 0;
    case PIN_COMPLIANCE: return steering() && sink_current() > most_sink_current();
    case PIN_ADS_DRDY: return (int)world.knobs[KNOB_ABSENT] >> SELECT_ADS131M04 & 1 || !ads131m04_is_ready();
    default: return world.pins[pin];
    }
}

void world_set_dac(unsigned channel, uint16_t code) {
    if (code > 4095) world_violation("DAC", "a code of more than 12 bits");
    dacs[channel] = code & 4095;
    world_update_outputs();
}

void world_select(enum select select, unsigned mode, uint32_t hz) {
    if (selected) world_violation("bus", "two chips are selected");
    selected = (int)world.knobs[KNOB_ABSENT] >> select & 1 ? NULL : models[select];
    exchanged = 0;
    garbled = world.knobs[KNOB_BUS_ERRORS] > 0;
    if (garbled) world.knobs[KNOB_BUS_ERRORS]--;
    if (!selected) return;
    if (selected->modes >> mode & 1 && hz <= selected->max_hz) {
        selected->select();
    } else {
        world_violation(selected->name, "the wrong SPI mode, or too fast a clock");
        selected = NULL;
    }
}

uint8_t world_exchange(uint8_t byte) {
    uint8_t reply = selected ? selected->exchange(exchanged, byte) : 0; /* MISO has a pull-down */
    return exchanged++ == 1 && garbled ? reply ^ 0x10 : reply;
}

void world_release(void) {
    if (selected) selected->release(exchanged);
    selected = NULL;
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

static double mean_load_volts(double from, double to) {
    double area = 0, until = INFINITY;
    for (uint32_t back = 1; back <= MIN(changes, HISTORY) && until > from; back++) {
        uint32_t i = (changes - back) % HISTORY;
        area += history[i].volts * fmax(0, fmin(until, to) - fmax(history[i].from, from));
        until = history[i].from;
    }
    return area / (to - from);
}

double world_input(unsigned channel, double time, double span) {
    if (world.knobs[KNOB_LOOPBACK] != 0) return LOOPBACK_DIVIDER * mean_load_volts(time - span / 2, time + span / 2);
    return channel ? 1e-3 * sin(2 * PI * 10 * channel * time) : subject_ecg(time);
}
