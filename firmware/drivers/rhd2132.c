/* Intan RHD2132: recording and the impedance check. */
#include "drivers/intan.h"

#define CHANNELS 32u
#define WRITE 0x8000u
#define READ 0xC000u
#define CALIBRATE 0x5500u
#define CALIBRATION_WORDS 9u
#define DSP_ENABLE 0x10u
#define ZCHECK_POWER 0x40u
#define ZCHECK_ENABLE 0x01u

enum { ADC, BUFFER_BIAS, MUX_BIAS, SENSORS, FORMAT, ZCHECK, ZCHECK_DAC, ZCHECK_CHANNEL, BANDWIDTH };
enum { POWER = 14, COMPANY = 40, AMPLIFIERS = 62, CHIP_ID = 63 };

static struct intan_bus bus = {
    .spi = {SELECT_RHD2132, 0, 16000000}, /* any faster, and a word would take less than the chip's 950 ns */
    .word_bytes = 2,
    .identity_word = READ | CHIP_ID << 8,
    .identity = 1,
};
static struct intan_recorder recorder = {.bus = &bus, .shift = 8};

static void expect(unsigned address, uint32_t value) {
    intan_send(&bus, READ | address << 8, (struct intan_reply){UINT32_MAX, value, NULL});
}

static void set(unsigned address, uint32_t value) {
    intan_send(&bus, WRITE | address << 8 | value, (struct intan_reply){UINT32_MAX, 0xFF00 | value, NULL});
    expect(address, value);
}

static bool confirm(uint32_t errors) {
    intan_flush(&bus);
    return bus.errors == errors;
}

static bool present(void) {
    intan_restart(&bus);
    uint32_t errors = bus.errors;
    for (unsigned i = 0; i < 5; i++) expect(COMPANY + i, (uint8_t)"INTAN"[i]);
    expect(AMPLIFIERS, CHANNELS);
    expect(CHIP_ID, bus.identity);
    return confirm(errors);
}

static bool accepts(const struct settings *settings) { return intan_accepts(settings, CHANNELS); }

static bool configure(const struct settings *settings) {
    const uint32_t *of = settings->of;
    struct intan_band band;
    if (!present() || !intan_find_band(of[SETTING_HIGH_PASS_MILLIHZ], of[SETTING_LOW_PASS_HZ], &band)) return false;
    intan_set_up(&recorder, settings);
    uint32_t errors = bus.errors, dsp = of[SETTING_DSP_CODE];
    set(ADC, 0xDE);
    set(BUFFER_BIAS, 3); /* for 525 kS/s: the words of one sample follow each other closely */
    set(MUX_BIAS, 7);
    set(SENSORS, 0x02);
    set(FORMAT, dsp ? DSP_ENABLE | dsp : 0);
    set(ZCHECK, 0);
    set(ZCHECK_DAC, 128);
    set(ZCHECK_CHANNEL, 0);
    const uint8_t bandwidth[] = {band.rh1[0], band.rh1[1], band.rh2[0],
                                 band.rh2[1], band.rl[0],  (uint8_t)(band.rl[2] << 6 | band.rl[1])};
    for (unsigned i = 0; i < COUNT(bandwidth); i++) set(BANDWIDTH + i, bandwidth[i]);
    for (unsigned i = 0; i < 4; i++) set(POWER + i, of[SETTING_CHANNELS] >> 8 * i & 0xFF);
    intan_flush(&bus);
    hal_wait_until(hal_now() + 110);
    intan_send(&bus, CALIBRATE, (struct intan_reply){UINT32_MAX, 0x8000, NULL});
    for (unsigned i = 0; i < CALIBRATION_WORDS; i++) intan_send(&bus, bus.identity_word, (struct intan_reply){0});
    return confirm(errors);
}

static bool start(void) {
    intan_start(&recorder);
    return confirm(bus.errors);
}

static uint64_t service(uint64_t now) { return intan_record(&recorder, now); }

static void stop(void) {}

static bool set_zcheck(uint32_t control, unsigned channel, uint32_t powered) {
    uint32_t errors = bus.errors;
    for (unsigned i = 0; i < 4; i++) set(POWER + i, powered >> 8 * i & 0xFF);
    set(ZCHECK_DAC, 128);
    set(ZCHECK_CHANNEL, channel);
    set(ZCHECK, control);
    return confirm(errors);
}

static bool connect(unsigned channel, unsigned capacitor) {
    uint32_t control = ZCHECK_POWER | intan_scale_for(capacitor) << 3 | ZCHECK_ENABLE;
    return set_zcheck(control, channel, recorder.channels | 1u << channel);
}

static bool step(unsigned channel, uint8_t level, int32_t *sample) {
    return intan_probe(&recorder, channel, WRITE | ZCHECK_DAC << 8 | level, 0xFF00u | level, sample);
}

static bool disconnect(void) { return set_zcheck(0, 0, recorder.channels); }

static const struct impedance_probe probe = {CHANNELS, connect, step, disconnect};

const struct front_end rhd2132_front_end = {2, present, accepts, configure, start, service, stop, &probe};
