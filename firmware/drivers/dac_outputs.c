/* The two output stages that the processor's DACs drive. hardware/board/ has their circuits. */
#include "core/driver.h"
#include "core/fault.h"

#define CURRENT_STEP_NA 1000u /* 3.3 V / 4096 over 806 ohm */
#define VOLTAGE_STEP_UV 5000u /* 3.3 V / 4096, times 6.2 */
#define MID_SCALE 2048
#define SINK_OFF_US 3u
#define SETTLE_US 100u /* of the DACs and amplifiers, before they are connected */

static struct dac_output {
    int16_t levels[3];
    uint32_t recovery_us;
    uint64_t recovered_at;
    bool last, flowing;
} self;

static bool configure(const struct settings *settings) {
    self = (struct dac_output){.recovery_us = settings->of[SETTING_RECOVERY_US]};
    return true;
}

static bool use_step(uint32_t step) { return step != 0; }

static void watch(void) {}

/* A current sink, whose current four switches steer through the electrodes either way. */

static uint32_t current_step(uint32_t peak) {
    (void)peak;
    return CURRENT_STEP_NA;
}

static void steer(int level) {
    /* A sink that still draws when its switches open empties its own node, and the next phase begins with a spike. */
    if (!level) {
        hal_dac_set(0, 0);
        hal_wait_until(hal_now() + SINK_OFF_US);
    }
    hal_pin_set(PIN_ANODIC, false);
    hal_pin_set(PIN_CATHODIC, false);
    hal_dac_set(0, (uint16_t)(level < 0 ? -level : level));
    if (level) hal_pin_set(level > 0 ? PIN_ANODIC : PIN_CATHODIC, true);
    self.flowing = level;
}

static bool current_ready(bool ready) {
    steer(0);
    hal_pin_set(PIN_DISCHARGE, false);
    if (ready) hal_wait_until(hal_now() + SETTLE_US);
    return true;
}

static void current_load(const struct pulse *pulse) {
    (void)pulse;
    hal_pin_set(PIN_DISCHARGE, false);
    self.recovered_at = 0;
}

static void current_prepare(const struct pulse *pulse, const int16_t levels[3], bool last) {
    (void)pulse;
    /* The load's voltage is highest at the end of a phase. */
    if (self.flowing && hal_pin_get(PIN_COMPLIANCE)) fault_raise(CAUSE_COMPLIANCE);
    self.levels[0] = levels[0];
    self.last = last;
}

static void current_commit(void) {
    steer(self.levels[0]);
    if (self.last && self.recovery_us) self.recovered_at = hal_now() + self.recovery_us;
}

static uint64_t current_tend(uint64_t now) {
    bool recovering = now < self.recovered_at;
    hal_pin_set(PIN_DISCHARGE, recovering);
    return recovering ? self.recovered_at : NEVER;
}

const struct output current_output = {
    .unit = UNIT_NANOAMPERE,
    .enable_pin = PIN_CURRENT_ENABLE,
    .max_amplitude = 3000 * CURRENT_STEP_NA,
    .electrodes = 1,
    .shapes = 1 << SHAPE_BIPHASIC | 1 << SHAPE_MONOPHASIC | 1 << SHAPE_ALTERNATING,
    .latency_us = 1,
    .step_for = current_step,
    .configure = configure,
    .set_ready = current_ready,
    .use_step = use_step,
    .watch = watch,
    .load = current_load,
    .prepare = current_prepare,
    .commit = current_commit,
    .tend = current_tend,
};

/* Three voltages that sum to zero. */

static uint32_t voltage_step(uint32_t peak) {
    (void)peak;
    return VOLTAGE_STEP_UV;
}

static void triphasic_commit(void) {
    for (unsigned i = 0; i < 3; i++) hal_dac_set(i, (uint16_t)(MID_SCALE + self.levels[i]));
}

static bool triphasic_ready(bool ready) {
    self.levels[0] = self.levels[1] = self.levels[2] = 0;
    triphasic_commit();
    if (ready) hal_wait_until(hal_now() + SETTLE_US);
    return true;
}

static void triphasic_load(const struct pulse *pulse) { (void)pulse; }

static void triphasic_prepare(const struct pulse *pulse, const int16_t levels[3], bool last) {
    (void)last;
    for (unsigned i = 0; i < 3; i++) self.levels[pulse->electrodes[i]] = levels[i];
}

static uint64_t triphasic_tend(uint64_t now) {
    (void)now;
    return NEVER;
}

const struct output triphasic_output = {
    .unit = UNIT_MICROVOLT,
    .enable_pin = PIN_TRIPHASIC_ENABLE,
    .max_amplitude = 2000 * VOLTAGE_STEP_UV,
    .electrodes = 3,
    .shapes = 1 << SHAPE_TRIPHASIC,
    .latency_us = 1,
    .step_for = voltage_step,
    .configure = configure,
    .set_ready = triphasic_ready,
    .use_step = use_step,
    .watch = watch,
    .load = triphasic_load,
    .prepare = triphasic_prepare,
    .commit = triphasic_commit,
    .tend = triphasic_tend,
};
