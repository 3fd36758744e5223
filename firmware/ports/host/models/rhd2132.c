/* The RHD2132 at its registers. */
#include <string.h>

#include "ports/host/models/intan_amplifiers.h"

#define NAME "RHD2132"
#define RAM_REGISTERS 18u

static struct {
    uint8_t registers[64];
    uint16_t word, pending, reply, next_reply;
    bool has_pending, calibrated;
    unsigned channel, words_to_ignore;
    uint32_t written; /* a bit for each register */
    uint64_t selected_at, released_at, written_at;
    struct amplifiers amplifiers;
} chip;

static void power_up(void) {
    memset(&chip, 0, sizeof chip);
    chip.amplifiers = (struct amplifiers){.chip = NAME, .input_farads = 12e-12};
    for (unsigned address = 0; address < RAM_REGISTERS; address++) chip.registers[address] = (uint8_t)world_random();
    memcpy(chip.registers + 40, "INTAN", 5);
    memcpy(chip.registers + 60, (const uint8_t[]){1, 1, 32, 1}, 4);
}

static struct amplifier_setup current_setup(void) {
    const uint8_t *r = chip.registers;
    return (struct amplifier_setup){
        .rh1 = {r[8] & 0xBFu, r[9] & 31u},
        .rh2 = {r[10] & 0xBFu, r[11] & 31u},
        .rl = {r[12], r[13] & 63u, r[13] >> 6 & 1u},
        .powered = r[14] | (uint32_t)r[15] << 8 | (uint32_t)r[16] << 16 | (uint32_t)r[17] << 24,
        .settling = r[0] >> 5 & 1 ? UINT32_MAX : 0,
        .dsp = r[4] >> 4 & 1,
        .absolute = r[4] >> 5 & 1,
        .twos_complement = r[4] >> 6 & 1,
        .dsp_code = r[4] & 15u,
        .zcheck = (r[5] & 0x41) == 0x41,
        .zcheck_channel = r[7] & 63u,
        .zcheck_scale = r[5] >> 3 & 3u,
        .zcheck_level = r[6],
    };
}

static uint16_t convert(uint16_t word) {
    unsigned asked = word >> 8 & 63u;
    chip.channel = asked == 63 ? (chip.channel + 1) % 32 : asked;
    if (!chip.calibrated) world_violation(NAME, "a conversion before CALIBRATE");
    if (chip.channel > 31) return 0; /* the auxiliary inputs are not wired */
    struct amplifier_setup setup = current_setup();
    return amplifiers_convert(&chip.amplifiers, &setup, chip.channel, word & 1);
}

static void calibrate(void) {
    chip.calibrated = chip.written == (1u << RAM_REGISTERS) - 1 && world.now - chip.written_at >= 100000;
    if (!chip.calibrated) world_violation(NAME, "CALIBRATE less than 100 us after all registers were set");
    chip.words_to_ignore = 9;
}

static uint16_t execute(uint16_t word) {
    unsigned address = word >> 8 & 63u;
    uint16_t blank = chip.registers[4] >> 6 & 1 ? 0 : 0x8000;
    if (chip.words_to_ignore) {
        chip.words_to_ignore--;
        return blank;
    }
    switch (word >> 14) {
    case 0: return convert(word);
    case 1:
        if (word == 0x5500) calibrate();
        if (word == 0x6A00) chip.calibrated = false;
        return blank;
    case 2:
        if (address < RAM_REGISTERS && !world_is_stuck(address)) {
            struct amplifier_setup setup = current_setup();
            amplifiers_advance(&chip.amplifiers, &setup);
            chip.registers[address] = (uint8_t)word;
        }
        if (address < RAM_REGISTERS) chip.written |= 1u << address;
        chip.written_at = world.now;
        return 0xFF00 | word;
    default: return chip.registers[address];
    }
}

static void select_chip(void) {
    if (chip.released_at && (world.now - chip.released_at < 154 || world.now - chip.selected_at < 950))
        world_violation(NAME, "words too close together");
    chip.selected_at = world.now;
    chip.next_reply = chip.has_pending ? execute(chip.pending) : 0;
}

static uint8_t exchange(size_t index, uint8_t byte) {
    chip.word = (uint16_t)(chip.word << 8 | byte);
    return (uint8_t)(index ? chip.reply : chip.reply >> 8);
}

static void release(size_t size) {
    if (size != 2) world_violation(NAME, "a word that is not 16 bits");
    chip.pending = chip.word;
    chip.has_pending = size == 2;
    chip.reply = chip.next_reply;
    chip.released_at = world.now;
}

const struct model rhd2132_model = {NAME, 1 << 0, 24000000, power_up, select_chip, exchange, release};
