/* The MAX30001 and MAX30001G at their registers. The digital filters are modelled only as their latency. */
#include <math.h>
#include <string.h>

#include "ports/host/models/model.h"
#include "ports/host/subject.h"

#define NAME "MAX30001"
#define PLL_LOCK_SECONDS 0.004

struct fifo {
    uint32_t words[32];
    unsigned count;
    bool overflowed;
    double next_at;
    uint64_t emptied_at;
};

static struct {
    uint32_t registers[128], word, reply, latched;
    uint8_t command;
    bool fresh, synchronised;
    double enabled_at, lead_on_at;
    long beat;
    struct fifo ecg, bioz;
} chip;

static unsigned field(unsigned address, unsigned high, unsigned low) {
    return chip.registers[address] >> low & ((2u << (high - low)) - 1);
}

static void power_up(void) {
    static const uint32_t defaults[][2] = {
        {0x02, 0x000003}, {0x03, 0x000003}, {0x04, 0x7B0004}, {0x05, 0x3FFFFF}, {0x10, 0x000004}, {0x12, 0x004800},
        {0x14, 0x300000}, {0x15, 0x805000}, {0x17, 0x300040}, {0x18, 0x201800}, {0x1D, 0x3F2300}, {0x1E, 0x202400},
    };
    memset(&chip, 0, sizeof chip);
    for (unsigned i = 0; i < COUNT(defaults); i++) chip.registers[defaults[i][0]] = defaults[i][1];
    chip.fresh = true;
}

static double master_seconds(double clocks) {
    static const double hz[] = {32768, 32000, 32000, 31968.78};
    return clocks / (hz[field(0x10, 21, 20)] * (1 + 1e-6 * world.knobs[KNOB_CRYSTAL_PPM]));
}

static bool is_slow_family(void) { return field(0x10, 21, 20) >= 2; }

static double ecg_period(void) { return master_seconds(is_slow_family() ? 160 : 64 << field(0x15, 23, 22)); }

static double bioz_period(void) { return master_seconds((is_slow_family() ? 640 : 512) << field(0x18, 23, 23)); }

static bool is_locked(void) { return field(0x10, 19, 18) && world_seconds() >= chip.enabled_at + PLL_LOCK_SECONDS; }

static uint32_t to_code(double value, unsigned bits) {
    double most = ldexp(1, (int)bits - 1);
    return (uint32_t)lround(fmin(fmax(value * most, -most), most - 1)) & ((1u << bits) - 1);
}

static uint32_t ecg_word(double time) {
    static const double latencies[4][2] = {{650, 1034}, {2922, 3690}, {3370, 4906}, {1242, 2202}};
    double latency = master_seconds(latencies[is_slow_family() ? 3 : field(0x15, 23, 22)][field(0x15, 13, 12) != 0]);
    double volts =
        field(0x14, 21, 20) ? 0 : stages_input(0, time - latency, ecg_period()) * (field(0x14, 23, 23) ? -1 : 1);
    if (world.knobs[KNOB_LEAD_OFF] != 0) volts = 1;
    bool recovering = field(0x05, 23, 22) == 1 || (field(0x05, 23, 22) == 2 && time > chip.lead_on_at + 0.125);
    return to_code((volts + world_noise(1e-6)) * (20 << field(0x15, 17, 16)), 18) << 6 | (uint32_t)recovering << 3 | 7;
}

/* As a share of full scale. */
static double bioz_level(double time) {
    static const double latencies[2][2][2] = {{{3397, 6469}, {7557, 13701}}, {{5189, 9029}, {9605, 17285}}};
    static const double drives[] = {0, 8e-6, 16e-6, 32e-6, 48e-6, 64e-6, 80e-6, 96e-6};
    double latency = master_seconds(latencies[is_slow_family()][field(0x18, 23, 23)][field(0x18, 13, 12) != 0]);
    double drive = drives[field(0x18, 6, 4)] / (world.knobs[KNOB_MAX30001G] != 0 && !field(0x1A, 23, 23) ? 100 : 1);
    double ohms = field(0x17, 21, 20) ? 0 : world.knobs[KNOB_CHEST] + subject_breath(time - latency);
    return ohms * drive * (10 << field(0x18, 17, 16));
}

static void push(struct fifo *fifo, unsigned depth, uint32_t word) {
    if (fifo->count == depth) fifo->overflowed = true;
    else fifo->words[fifo->count++] = word;
}

static void catch_up(void) {
    double now = world_seconds();
    if (world.knobs[KNOB_LEAD_OFF] == 0) chip.lead_on_at = now;
    if (field(0x10, 19, 18) && !is_locked()) chip.latched |= 1 << 8;
    if (!chip.synchronised) return;
    for (; field(0x10, 19, 19) && chip.ecg.next_at <= now; chip.ecg.next_at += ecg_period())
        push(&chip.ecg, 32, ecg_word(chip.ecg.next_at));
    for (; field(0x10, 18, 18) && chip.bioz.next_at <= now; chip.bioz.next_at += bioz_period()) {
        double level = bioz_level(chip.bioz.next_at);
        push(&chip.bioz, 8, to_code(level, 20) << 4 | (level >= 1));
    }
    if (field(0x10, 18, 18) && field(0x10, 15, 15) && bioz_level(now) >= 1) chip.latched |= 1 << 17;
    if (field(0x10, 13, 12) && field(0x10, 10, 8) && now > chip.lead_on_at + 0.09) chip.latched |= 1 << 20;
    double latency = master_seconds(3370 + 5376 + 256 * field(0x1D, 23, 20));
    for (; subject_beat_time(chip.beat) + latency <= now; chip.beat++) {
        if (!field(0x10, 19, 19) || !field(0x1D, 15, 15) || world.knobs[KNOB_LEAD_OFF] != 0) continue;
        double interval = subject_beat_time(chip.beat) - subject_beat_time(chip.beat - 1);
        chip.registers[0x25] = (uint32_t)lround(interval / master_seconds(256)) << 10;
        chip.latched |= 1 << 10;
    }
}

static uint32_t pop(struct fifo *fifo, unsigned tag_shift) {
    if (!chip.synchronised) world_violation(NAME, "a FIFO was read before SYNCH");
    if (fifo->overflowed) return 7u << tag_shift;
    if (!fifo->count && world.now - fifo->emptied_at < 20000) world_violation(NAME, "a read past the last tag");
    if (!fifo->count || world.knobs[KNOB_STALL_FIFO] != 0) return 6u << tag_shift;
    uint32_t word = fifo->words[0];
    memmove(fifo->words, fifo->words + 1, --fifo->count * sizeof word);
    if (!fifo->count) fifo->emptied_at = world.now;
    return fifo->count ? word : word | 2u << tag_shift;
}

static uint32_t read_status(void) {
    uint32_t status = chip.latched | (uint32_t)chip.ecg.overflowed << 22 | (uint32_t)chip.bioz.overflowed << 18 |
                      (uint32_t)(chip.ecg.count > field(0x04, 23, 19)) << 23 |
                      (uint32_t)(chip.bioz.count > field(0x04, 18, 16)) << 19;
    chip.latched &= field(0x04, 5, 4) == 1 ? 1u << 10 : 0;
    return status;
}

static uint32_t read_register(unsigned address) {
    if (address == 0x25 && field(0x04, 5, 4) == 1) chip.latched &= ~(1u << 10);
    switch (address) {
    case 0x01: return read_status();
    case 0x0F: return chip.fresh ? 0 : 0x541000;
    case 0x20:
    case 0x21: return pop(&chip.ecg, 3);
    case 0x22:
    case 0x23: return pop(&chip.bioz, 0);
    default: return chip.registers[address];
    }
}

static void clear_fifos(void) {
    chip.ecg.count = chip.bioz.count = 0;
    chip.ecg.overflowed = chip.bioz.overflowed = false;
}

static void synchronise(void) {
    static const unsigned largest_drive[16] = {7, 7, 7, 7, 6, 3, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    if (!is_locked()) world_violation(NAME, "SYNCH before the PLL has locked");
    if (field(0x18, 6, 4) > largest_drive[field(0x18, 11, 8)])
        world_violation(NAME, "too much drive for its frequency");
    if (field(0x15, 23, 22) == 3 || (is_slow_family() && field(0x15, 23, 22) != 2)) {
        world_violation(NAME, "a reserved ECG rate");
        return;
    }
    clear_fifos();
    chip.synchronised = true;
    chip.ecg.next_at = world_seconds() + ecg_period();
    chip.bioz.next_at = world_seconds() + bioz_period();
    while (subject_beat_time(chip.beat) < world_seconds()) chip.beat++;
}

static void write_register(unsigned address, uint32_t value) {
    if (address == 0x08 && !value) power_up();
    if (address == 0x09 && !value) synchronise();
    if (address == 0x0A && !value) clear_fifos();
    if (world_is_stuck(address) || !((address >= 0x02 && address <= 0x05) || (address >= 0x10 && address <= 0x1E)))
        return;
    if (address == 0x10) {
        if (!field(0x10, 19, 18)) chip.enabled_at = world_seconds();
        if (!(value >> 18 & 3)) chip.synchronised = false;
        if (!(value >> (value >> 4 & 1 ? 19 : 18) & 1)) value &= ~0x30u; /* the bias sticks only with its channel on */
    }
    unsigned most_low_pass = is_slow_family() ? 1 : 3 - MIN(value >> 22, 2);
    if (address == 0x15 && (value >> 12 & 3) > most_low_pass) value = (value & ~0x3000u) | 0x1000;
    chip.registers[address] = value;
}

static void select_chip(void) { catch_up(); }

static uint8_t exchange(size_t index, uint8_t byte) {
    if (index == 0) chip.command = byte;
    unsigned address = chip.command >> 1;
    bool burst = address == 0x20 || address == 0x22;
    if (index % 3 == 1) chip.reply = chip.command & 1 && (index == 1 || burst) ? read_register(address) : 0;
    chip.word = chip.word << 8 | byte;
    if (index == 3) {
        chip.fresh = false;
        if (!(chip.command & 1)) write_register(address, chip.word & 0xFFFFFF);
    }
    return index ? (uint8_t)(chip.reply >> 8 * (2 - (index - 1) % 3)) : 0;
}

static void release(size_t size) {
    if (size < 4 || size % 3 != 1) world_violation(NAME, "a frame that ends within a word");
}

const struct model max30001_model = {NAME, 1 << 0 | 1 << 3, 12000000, power_up, select_chip, exchange, release};
