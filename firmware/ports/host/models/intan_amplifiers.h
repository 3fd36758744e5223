/* The analog side that the two Intan models share. */
#pragma once

#include "ports/host/models/model.h"

/* As the registers have it. */
struct amplifier_setup {
    unsigned rh1[2], rh2[2], rl[3];
    uint32_t powered, settling;
    bool dsp, absolute, twos_complement;
    unsigned dsp_code;
    bool zcheck;
    unsigned zcheck_channel, zcheck_scale, zcheck_level;
};

struct amplifiers {
    const char *chip;
    double input_farads;
    double baselines[32], dsp_states[32], converted_at[32];
    struct zcheck {
        uint64_t at;
        double smoothed, smoothed_slope, electrode, double_layer, baseline, pole, output, output_slope;
    } zcheck;
};

/* Brings the impedance check's circuit up to now. Call it before a register changes. */
void amplifiers_advance(struct amplifiers *amplifiers, const struct amplifier_setup *setup);
uint16_t amplifiers_convert(struct amplifiers *amplifiers, const struct amplifier_setup *setup, unsigned channel,
                            bool reset_dsp);
