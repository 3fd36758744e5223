/* MAX30001 and MAX30001G: ECG, bioimpedance and R-to-R at once. The chip has its own crystal, and is polled. */
#include "core/fault.h"
#include "core/sampler.h"

enum {
    NO_OP = 0x00,
    STATUS = 0x01,
    MNGR_INT = 0x04,
    MNGR_DYN = 0x05,
    SW_RST = 0x08,
    SYNCH = 0x09,
    INFO = 0x0F,
    CNFG_GEN = 0x10,
    CNFG_EMUX = 0x14,
    CNFG_ECG = 0x15,
    CNFG_BMUX = 0x17,
    CNFG_BIOZ = 0x18,
    CNFG_BIOZ_LC = 0x1A,
    CNFG_RTOR1 = 0x1D,
    ECG_FIFO = 0x21,
    BIOZ_FIFO = 0x23,
    RTOR = 0x25,
};
enum {
    EOVF = 1 << 22,
    DCLOFFINT = 1 << 20,
    BOVF = 1 << 18,
    BOVER = 1 << 17,
    BCGMON = 1 << 15,
    RRINT = 1 << 10,
    PLLINT = 1 << 8
};
enum { TAG_BAD = 1, TAG_LAST = 2, TAG_EMPTY = 6 };

#define POLL_US 970u /* no divisor of any sample period, so that the polls sweep across it and find its phase */
#define STARVED_US 100000u
#define RTOR_SETTINGS 0x3FA300u
#define RTOR_LATENCY_CLOCKS (3370u + 5376u + 256u * 3u)
#define RTOR_TICK_CLOCKS 256u
#define RTOR_NO_BEAT 0x3FFFu

static const struct rate {
    uint16_t hz;
    uint8_t master, code;
    uint16_t latency[2]; /* in master clocks, without and with the digital low-pass */
} rates[] = {
    {512, 0, 0, {650, 1034}},  {256, 0, 1, {2922, 3690}}, {128, 0, 2, {3370, 4906}}, {500, 1, 0, {650, 1034}},
    {250, 1, 1, {2922, 3690}}, {125, 1, 2, {3370, 4906}}, {200, 2, 2, {1242, 2202}},
};

struct fifo {
    enum stream stream;
    uint8_t address, depth, sample_shift, tag_shift;
    uint32_t latency_us;
    struct sample_clock clock;
};

static const struct spi_device spi = {SELECT_MAX30001, 0, 12000000};

static struct max30001 {
    uint32_t general, master_hz;
    bool bioimpedance, synchronised;
    uint64_t synchronised_at, fed_at;
    struct fifo ecg, bioz;
} self;

static uint32_t transfer(unsigned command, uint32_t value) {
    uint8_t out[4] = {(uint8_t)command, (uint8_t)(value >> 16), (uint8_t)(value >> 8), (uint8_t)value}, in[4];
    hal_spi(&spi, out, in, sizeof out);
    return (uint32_t)in[1] << 16 | (uint32_t)in[2] << 8 | in[3];
}

static uint32_t get(unsigned address) { return transfer(address << 1 | 1, 0); }

static void strobe(unsigned address) { transfer(address << 1, 0); }

static bool set(unsigned address, uint32_t value) {
    transfer(address << 1, value);
    return get(address) == value;
}

static bool identifies(void) { return (get(INFO) & 0xF03000) == 0x501000; }

static bool present(void) {
    strobe(SW_RST);
    get(NO_OP); /* INFO is not valid as the first command */
    return identifies();
}

static const struct rate *find_rate(uint32_t hz) {
    for (unsigned i = 0; i < COUNT(rates); i++)
        if (rates[i].hz == hz) return &rates[i];
    return NULL;
}

/* The place of `value` among four choices, or 4. */
static uint32_t code_of(uint32_t value, const uint32_t choices[4]) {
    uint32_t code = 0;
    while (code < 4 && choices[code] != value) code++;
    return code;
}

static const uint32_t gains[4] = {20, 40, 80, 160}, low_passes[4] = {0, 40, 100, 150};

static bool accepts(const struct settings *settings) {
    const uint32_t *of = settings->of;
    uint32_t rate = of[SETTING_RATE_HZ], low_pass = code_of(of[SETTING_LOW_PASS_HZ], low_passes);
    return find_rate(rate) && of[SETTING_CHANNELS] == 1 && code_of(of[SETTING_GAIN], gains) < 4 &&
           low_pass <= (rate >= 500   ? 3u
                        : rate >= 250 ? 2u
                                      : 1u) &&
           !of[SETTING_DSP_CODE] && of[SETTING_BIOIMPEDANCE] <= 1 &&
           (!of[SETTING_HIGH_PASS_MILLIHZ] || of[SETTING_HIGH_PASS_MILLIHZ] == 500);
}

static uint32_t clocks_to_us(uint32_t clocks) { return (uint32_t)((uint64_t)clocks * 1000000 / self.master_hz); }

static bool configure(const struct settings *settings) {
    const uint32_t *of = settings->of;
    const struct rate *rate = find_rate(of[SETTING_RATE_HZ]);
    uint32_t low_pass = code_of(of[SETTING_LOW_PASS_HZ], low_passes);
    self = (struct max30001){.master_hz = rate->master ? 32000 : 32768, .bioimpedance = of[SETTING_BIOIMPEDANCE]};
    self.ecg = (struct fifo){STREAM_MAIN,
                             ECG_FIFO,
                             32,
                             6,
                             3,
                             clocks_to_us(rate->latency[low_pass != 0]),
                             {.period_ns = 1000000000u / rate->hz}};
    self.bioz = (struct fifo){STREAM_BIOIMPEDANCE,
                              BIOZ_FIFO,
                              8,
                              4,
                              0,
                              clocks_to_us(rate->master == 2 ? 5189 : 3397),
                              {.period_ns = 1000 * clocks_to_us(rate->master == 2 ? 640 : 512)}};
    /* ECG on, DC lead-off with 10 nA, and 100 Mohm to the mid-supply on both leads. */
    self.general = (uint32_t)rate->master << 20 | 1u << 19 | 1u << 12 | 2u << 8 | 1u << 4 | 1u << 2 | 3u;
    if (self.bioimpedance) self.general |= 1u << 18 | 2u << 14; /* with its over-range check */

    uint32_t ecg = (uint32_t)rate->code << 22 | code_of(of[SETTING_GAIN], gains) << 16 |
                   (of[SETTING_HIGH_PASS_MILLIHZ] ? 1u << 14 : 0) | low_pass << 12;
    /* 32 uA at 40 kHz, gain 10, low noise, the drive's compliance monitor, and no digital filter to add delay. */
    uint32_t bioz = 2u << 20 | 1u << 18 | 2u << 8 | 1u << 7 | 3u << 4;
    bool is_g = of[SETTING_CHIP] == CHIP_MAX30001G; /* whose drive starts in the nanoampere range */
    return present() && set(CNFG_GEN, (uint32_t)rate->master << 20) && set(CNFG_EMUX, 0) && set(CNFG_ECG, ecg) &&
           set(CNFG_RTOR1, RTOR_SETTINGS) && set(MNGR_INT, 0x7B0014) /* reading RTOR clears RRINT */ &&
           set(MNGR_DYN, 0xBFFFFF) /* automatic fast recovery */ &&
           (!self.bioimpedance || (set(CNFG_BMUX, 0x000040) && set(CNFG_BIOZ, bioz) &&
                                   (!is_g || set(CNFG_BIOZ_LC, get(CNFG_BIOZ_LC) | 1u << 23))));
}

static bool start(void) {
    self.synchronised = false;
    self.fed_at = self.ecg.clock.next_us = self.bioz.clock.next_us = hal_now();
    return set(CNFG_GEN, self.general);
}

/* Also ends the bioimpedance drive and the lead-off current. */
static void stop(void) { set(CNFG_GEN, self.general & 3u << 20); }

static void synchronise(uint64_t now) {
    strobe(SYNCH);
    self.synchronised = true;
    self.synchronised_at = now;
    struct sample_clock *const clocks[] = {&self.ecg.clock, &self.bioz.clock};
    for (unsigned i = 0; i < COUNT(clocks); i++) {
        sample_clock_catch_up(clocks[i], now);
        clocks[i]->next_us = now;
        sample_clock_advance(clocks[i]);
    }
}

/* Returns whether there was a sample. */
static bool drain(struct fifo *fifo) {
    struct sample_clock *clock = &fifo->clock;
    unsigned count = 0, tag = 0;
    uint64_t asked_at = 0;
    while (!(tag & TAG_LAST) && count < fifo->depth) {
        asked_at = hal_now();
        uint32_t word = get(fifo->address);
        tag = word >> fifo->tag_shift & 7;
        if (tag > (TAG_LAST | TAG_BAD)) break;
        count++;
        sample_clock_saw(clock, hal_now(), true);
        int32_t value = (int32_t)(word << 8) >> (8 + fifo->sample_shift);
        /* Until the filter's latency has passed, a sample only shows the filter filling. */
        if (!(tag & TAG_BAD) && clock->next_us >= self.synchronised_at + fifo->latency_us)
            sampler_put(fifo->stream, clock->index, clock->next_us - fifo->latency_us, &value);
        sample_clock_advance(clock);
    }
    if (tag & TAG_LAST && tag <= TAG_EMPTY) sample_clock_saw(clock, asked_at, false);
    return count;
}

static void read_beat(uint64_t now) {
    uint32_t ticks = get(RTOR) >> 10, latency = clocks_to_us(RTOR_LATENCY_CLOCKS);
    if (ticks != RTOR_NO_BEAT && now > latency) sampler_put_beat(now - latency, clocks_to_us(ticks * RTOR_TICK_CLOCKS));
}

static uint64_t service(uint64_t now) {
    uint32_t status = get(STATUS);
    /* A bus that is stuck low would read as a FIFO full of valid zeros. */
    bool running = identifies() && !(status & PLLINT);
    if (!running) {
        self.synchronised = false;
    } else if (!self.synchronised || status & (EOVF | BOVF)) {
        synchronise(now);
    } else {
        if (self.bioimpedance) drain(&self.bioz);
        if (drain(&self.ecg)) self.fed_at = now;
        if (status & RRINT) read_beat(now);
        flag_set(FLAG_LEAD_OFF, status & DCLOFFINT);
        flag_set(FLAG_IMPEDANCE, status & (BOVER | BCGMON));
    }
    flag_set(FLAG_FRONT_END, now > self.fed_at + STARVED_US);
    return now + POLL_US;
}

const struct front_end max30001_front_end = {3, present, accepts, configure, start, service, stop, NULL};
