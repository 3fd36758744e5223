/* The impedance check is integrated in time, so that it tests the host's frequency-domain corrections.
 * Elsewhere the upper cutoff is modelled only as its delay. */
#include "ports/host/models/intan_amplifiers.h"

#include <math.h>

#define LSB_VOLTS 0.195e-6
#define NOISE_VOLTS 2.4e-6
#define LINEAR_VOLTS 5e-3
#define STEP_NS 250u

static double upper_cutoff(const struct amplifier_setup *setup) {
    static const unsigned table[][5] = {
        {8, 0, 4, 0, 20000},  {11, 0, 8, 0, 15000}, {17, 0, 16, 0, 10000}, {22, 0, 23, 0, 7500}, {33, 0, 37, 0, 5000},
        {3, 1, 13, 1, 3000},  {13, 1, 25, 1, 2500}, {27, 1, 44, 1, 2000},  {1, 2, 23, 2, 1500},  {46, 2, 30, 3, 1000},
        {41, 3, 36, 4, 750},  {30, 5, 43, 6, 500},  {6, 9, 2, 11, 300},    {42, 10, 5, 13, 250}, {24, 13, 7, 16, 200},
        {44, 17, 8, 21, 150}, {38, 26, 5, 31, 100},
    };
    for (unsigned i = 0; i < COUNT(table); i++)
        if (table[i][0] == setup->rh1[0] && table[i][1] == setup->rh1[1] && table[i][2] == setup->rh2[0] &&
            table[i][3] == setup->rh2[1])
            return table[i][4];
    return 0;
}

static double lower_cutoff(const struct amplifier_setup *setup) {
    static const double table[][3] = {
        {10, 0, 1000}, {13, 0, 500},  {15, 0, 300}, {17, 0, 250},   {18, 0, 200},  {21, 0, 150}, {25, 0, 100},
        {28, 0, 75},   {34, 0, 50},   {44, 0, 30},  {48, 0, 25},    {54, 0, 20},   {62, 0, 15},  {5, 1, 10},
        {18, 1, 7.5},  {40, 1, 5},    {20, 2, 3},   {42, 2, 2.5},   {8, 3, 2},     {9, 4, 1.5},  {44, 6, 1},
        {49, 9, 0.75}, {35, 17, 0.5}, {1, 40, 0.3}, {56, 54, 0.25}, {16, 60, 0.1},
    };
    for (unsigned i = 0; i < COUNT(table); i++)
        if (table[i][0] == setup->rl[0] && table[i][1] == setup->rl[1] && setup->rl[2] == (table[i][2] < 0.2))
            return table[i][2];
    return 0;
}

static void second_order(double input, double omega, double damping, double step, double *value, double *slope) {
    *slope += step * (omega * omega * (input - *value) - damping * omega * *slope);
    *value += step * *slope;
}

void amplifiers_advance(struct amplifiers *amplifiers, const struct amplifier_setup *setup) {
    static const double capacitors[] = {0.1e-12, 1e-12, 0, 10e-12};
    struct zcheck *z = &amplifiers->zcheck;
    if (!setup->zcheck || world.now - z->at > 10000000) { /* after so long, all has come to rest */
        *z = (struct zcheck){.at = world.now};
        return;
    }
    const double step = STEP_NS * 1e-9, series = capacitors[setup->zcheck_scale],
                 shunt = series + amplifiers->input_farads;
    const double rs = world.knobs[KNOB_ELECTRODE_RS] * (1 + world.knobs[KNOB_ELECTRODE_SPREAD] * setup->zcheck_channel);
    const double rct = world.knobs[KNOB_ELECTRODE_RCT], cdl = world.knobs[KNOB_ELECTRODE_CDL];
    /* For a backward Euler step, the double layer is a resistor in series with what is left of its voltage. */
    const double layer_ohms = rct / (1 + rct * cdl / step), layer_keeps = layer_ohms * cdl / step;
    const double ohms = fmax(rs + layer_ohms, 1e-3), high = 2 * PI * upper_cutoff(setup),
                 low = 2 * PI * lower_cutoff(setup);
    for (; z->at + STEP_NS <= world.now; z->at += STEP_NS) {
        second_order(((double)setup->zcheck_level - 128) * 4.785e-3, 2 * PI * 10000, sqrt(2), step, &z->smoothed,
                     &z->smoothed_slope);
        double kept = layer_keeps * z->double_layer;
        z->electrode =
            (series * z->smoothed_slope + shunt / step * z->electrode + kept / ohms) / (shunt / step + 1 / ohms);
        z->double_layer = kept + layer_ohms * (z->electrode - kept) / ohms;
        z->baseline += step * low * (z->electrode - z->baseline);
        z->pole += step * high * (z->electrode - z->baseline - z->pole);
        second_order(z->pole, high, 1, step, &z->output, &z->output_slope);
    }
}

static double amplify(struct amplifiers *amplifiers, const struct amplifier_setup *setup, unsigned channel) {
    double high = upper_cutoff(setup), low = lower_cutoff(setup), now = world_seconds();
    if (high == 0 || low == 0) world_violation(amplifiers->chip, "a conversion with no known bandwidth set");
    if (!(setup->powered >> channel & 1)) world_violation(amplifiers->chip, "a conversion of an amplifier that is off");
    if (high == 0 || !(setup->powered >> channel & 1) || setup->settling >> channel & 1) return 0;
    if (setup->zcheck && channel == setup->zcheck_channel) {
        amplifiers_advance(amplifiers, setup);
        return amplifiers->zcheck.output;
    }
    double delay = 1 / (PI * high), input = stages_input(channel, now - delay, 2 * delay);
    double *baseline = &amplifiers->baselines[channel], elapsed = fmin(now - amplifiers->converted_at[channel], 0.01);
    amplifiers->converted_at[channel] = now;
    *baseline += (input - *baseline) * -expm1(-2 * PI * low * elapsed);
    return input - *baseline;
}

uint16_t amplifiers_convert(struct amplifiers *amplifiers, const struct amplifier_setup *setup, unsigned channel,
                            bool reset_dsp) {
    double volts = amplify(amplifiers, setup, channel), excess = fabs(volts) - LINEAR_VOLTS;
    if (excess > 0) volts = copysign(LINEAR_VOLTS + 1.3e-3 * tanh(excess / 1.3e-3), volts);
    double code = (volts + world_noise(NOISE_VOLTS)) / LSB_VOLTS, *state = &amplifiers->dsp_states[channel];
    if (setup->dsp) {
        if (reset_dsp) *state = code;
        code -= *state;
        *state += ldexp(code, -(int)setup->dsp_code);
    }
    long clipped = lround(fmin(fmax(setup->absolute ? fabs(code) : code, -32768), 32767));
    return (uint16_t)(setup->twos_complement ? clipped : clipped + 32768);
}
