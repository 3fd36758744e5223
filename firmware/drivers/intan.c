#include "drivers/intan.h"

#include "core/fault.h"

#define MIN_RATE_HZ 100u
#define MAX_RATE_HZ 20000u
#define EXTRA_WORDS 2u

static const struct {
    uint16_t hz;
    uint8_t rh1[2], rh2[2];
} low_passes[] = {
    {20000, {8, 0}, {4, 0}},  {15000, {11, 0}, {8, 0}}, {10000, {17, 0}, {16, 0}}, {7500, {22, 0}, {23, 0}},
    {5000, {33, 0}, {37, 0}}, {3000, {3, 1}, {13, 1}},  {2500, {13, 1}, {25, 1}},  {2000, {27, 1}, {44, 1}},
    {1500, {1, 2}, {23, 2}},  {1000, {46, 2}, {30, 3}}, {750, {41, 3}, {36, 4}},   {500, {30, 5}, {43, 6}},
    {300, {6, 9}, {2, 11}},   {250, {42, 10}, {5, 13}}, {200, {24, 13}, {7, 16}},  {150, {44, 17}, {8, 21}},
    {100, {38, 26}, {5, 31}},
};

static const struct {
    uint32_t millihz;
    uint8_t rl[3];
} high_passes[] = {
    {500000, {13, 0, 0}}, {300000, {15, 0, 0}}, {250000, {17, 0, 0}}, {200000, {18, 0, 0}}, {150000, {21, 0, 0}},
    {100000, {25, 0, 0}}, {75000, {28, 0, 0}},  {50000, {34, 0, 0}},  {30000, {44, 0, 0}},  {25000, {48, 0, 0}},
    {20000, {54, 0, 0}},  {15000, {62, 0, 0}},  {10000, {5, 1, 0}},   {7500, {18, 1, 0}},   {5000, {40, 1, 0}},
    {3000, {20, 2, 0}},   {2500, {42, 2, 0}},   {2000, {8, 3, 0}},    {1500, {9, 4, 0}},    {1000, {44, 6, 0}},
    {750, {49, 9, 0}},    {500, {35, 17, 0}},   {300, {1, 40, 0}},    {250, {56, 54, 0}},   {100, {16, 60, 1}},
};

void intan_send(struct intan_bus *bus, uint32_t word, struct intan_reply reply) {
    uint8_t out[4], in[4];
    unsigned size = bus->word_bytes;
    for (unsigned i = 0; i < size; i++) out[i] = (uint8_t)(word >> 8 * (size - 1 - i));
    uint32_t key = hal_lock(), answer = 0;
    hal_spi(&bus->spi, out, in, size);
    for (unsigned i = 0; i < size; i++) answer = answer << 8 | in[i];
    const struct intan_reply *awaited = &bus->awaited[0];
    if ((answer & awaited->mask) != awaited->expected) bus->errors++;
    if (awaited->keep) *awaited->keep = answer;
    bus->awaited[0] = bus->awaited[1];
    bus->awaited[1] = reply;
    hal_unlock(key);
}

void intan_flush(struct intan_bus *bus) {
    for (unsigned i = 0; i < EXTRA_WORDS; i++)
        intan_send(bus, bus->identity_word, (struct intan_reply){UINT32_MAX, bus->identity, NULL});
}

void intan_restart(struct intan_bus *bus) {
    bus->awaited[0] = bus->awaited[1] = (struct intan_reply){0};
    for (unsigned i = 0; i < EXTRA_WORDS; i++) intan_send(bus, bus->identity_word, (struct intan_reply){0});
}

bool intan_find_band(uint32_t high_pass_millihz, uint32_t low_pass_hz, struct intan_band *band) {
    unsigned upper = 0, lower = 0;
    while (upper < COUNT(low_passes) && low_passes[upper].hz != low_pass_hz) upper++;
    while (lower < COUNT(high_passes) && high_passes[lower].millihz != high_pass_millihz) lower++;
    if (upper == COUNT(low_passes) || lower == COUNT(high_passes)) return false;
    const uint8_t *rh1 = low_passes[upper].rh1, *rh2 = low_passes[upper].rh2, *rl = high_passes[lower].rl;
    *band = (struct intan_band){{rh1[0], rh1[1]}, {rh2[0], rh2[1]}, {rl[0], rl[1], rl[2]}};
    return true;
}

bool intan_accepts(const struct settings *settings, unsigned channels) {
    const uint32_t *of = settings->of;
    struct intan_band band;
    return (uint64_t)of[SETTING_CHANNELS] >> channels == 0 && of[SETTING_RATE_HZ] >= MIN_RATE_HZ &&
           of[SETTING_RATE_HZ] <= MAX_RATE_HZ && of[SETTING_DSP_CODE] <= 15 && !of[SETTING_GAIN] &&
           !of[SETTING_BIOIMPEDANCE] && intan_find_band(of[SETTING_HIGH_PASS_MILLIHZ], of[SETTING_LOW_PASS_HZ], &band);
}

unsigned intan_scale_for(unsigned capacitor) { return capacitor == 2 ? 3 : capacitor; }

void intan_set_up(struct intan_recorder *recorder, const struct settings *settings) {
    uint32_t rate = settings->of[SETTING_RATE_HZ];
    recorder->channels = settings->of[SETTING_CHANNELS];
    recorder->clock = (struct sample_clock){.period_ns = (1000000000u + rate / 2) / rate};
}

void intan_start(struct intan_recorder *recorder) {
    recorder->clock.next_us = hal_now() + 100;
    recorder->clock.index += 1; /* a new start is a gap */
}

/* An RHS2116's reply has the sample in its upper half, and then six bits that are always zero. */
static void convert(const struct intan_recorder *recorder, unsigned channel, volatile uint32_t *reply) {
    uint32_t zeros = recorder->bus->word_bytes == 4 ? 0xFC00 : 0;
    intan_send(recorder->bus, channel << recorder->shift, (struct intan_reply){zeros, 0, reply});
}

static int32_t sample_in(const struct intan_recorder *recorder, uint32_t reply) {
    return (int32_t)(reply >> 8 * (recorder->bus->word_bytes - 2)) - INTAN_ZERO;
}

uint64_t intan_record(struct intan_recorder *recorder, uint64_t now) {
    static volatile uint32_t replies[MAX_CHANNELS];
    struct sample_clock *clock = &recorder->clock;
    if (now < clock->next_us) return clock->next_us;
    sample_clock_catch_up(clock, now);
    uint32_t errors = recorder->bus->errors;
    unsigned count = 0;
    for (uint32_t left = recorder->channels; left; left &= left - 1)
        convert(recorder, (unsigned)__builtin_ctz(left), &replies[count++]);
    intan_flush(recorder->bus);
    bool sound = recorder->bus->errors == errors;
    flag_set(FLAG_FRONT_END, !sound);
    if (sound) {
        int32_t values[MAX_CHANNELS];
        for (unsigned i = 0; i < count; i++) values[i] = sample_in(recorder, replies[i]);
        sampler_put(STREAM_MAIN, clock->index, clock->next_us, values);
    }
    sample_clock_advance(clock);
    return clock->next_us;
}

bool intan_probe(struct intan_recorder *recorder, unsigned channel, uint32_t write, uint32_t echo, int32_t *sample) {
    static volatile uint32_t reply;
    uint32_t errors = recorder->bus->errors;
    convert(recorder, channel, &reply);
    intan_send(recorder->bus, write, (struct intan_reply){UINT32_MAX, echo, NULL});
    intan_flush(recorder->bus);
    *sample = sample_in(recorder, reply);
    return recorder->bus->errors == errors;
}
