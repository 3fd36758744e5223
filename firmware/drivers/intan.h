/* What the RHS2116 and the RHD2132 have in common: their amplifiers, and replies that come two words late. */
#pragma once

#include "core/sampler.h"

#define INTAN_ZERO 32768 /* the code of 0 V */

struct intan_band {
    uint8_t rh1[2], rh2[2], rl[3]; /* sel1, sel2 and sel3 of each resistor */
};

/* What is to be done with a reply: its bits under `mask` must equal `expected`, and it is kept in `keep`. */
struct intan_reply {
    uint32_t mask, expected;
    volatile uint32_t *keep;
};

struct intan_bus {
    struct spi_device spi;
    uint8_t word_bytes;
    uint32_t identity_word; /* a READ that does nothing, and its reply */
    uint32_t identity;
    struct intan_reply awaited[2];
    volatile uint32_t errors;
};

/* Any level may send at any time: each reply is handled by whoever sends the word that brings it. */
void intan_send(struct intan_bus *bus, uint32_t word, struct intan_reply reply);
/* Reads the chip's identity twice, which brings in every earlier reply. */
void intan_flush(struct intan_bus *bus);
/* Forgets the replies that are on their way, which mean nothing after power-up. */
void intan_restart(struct intan_bus *bus);

bool intan_find_band(uint32_t high_pass_millihz, uint32_t low_pass_hz, struct intan_band *band);
bool intan_accepts(const struct settings *settings, unsigned channels);
unsigned intan_scale_for(unsigned capacitor);

struct intan_recorder {
    struct intan_bus *bus;
    unsigned shift; /* of the channel in a CONVERT */
    uint32_t channels;
    struct sample_clock clock;
};

void intan_set_up(struct intan_recorder *recorder, const struct settings *settings);
void intan_start(struct intan_recorder *recorder);
uint64_t intan_record(struct intan_recorder *recorder, uint64_t now);
/* Converts one channel, and then sends `write`, whose reply must be `echo`. */
bool intan_probe(struct intan_recorder *recorder, unsigned channel, uint32_t write, uint32_t echo, int32_t *sample);
