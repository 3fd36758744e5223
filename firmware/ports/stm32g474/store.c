/* The stored protocol's page of flash, which the linker script keeps free. */
#include "ports/stm32g474/port.h"

#define STORE_OFFSET 0x3F000u /* in the first bank, and at the start of a page with one bank or two */
#define PROGRAM BIT(0)
#define ERASE_PAGE BIT(1)
#define START BIT(16)
#define LOCK BIT(31)
#define BUSY BIT(16)
#define ERRORS 0xC3FAu
#define DUAL_BANK BIT(22)

const uint8_t *hal_store(void) { return (const uint8_t *)(uintptr_t)(FLASH_START + STORE_OFFSET); }

static bool succeeds(void) {
    while (FLASH_SR & BUSY) {}
    hal_watchdog_feed();
    return !(FLASH_SR & ERRORS);
}

static uint32_t word_at(const uint8_t *at) {
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

bool hal_store_write(const uint8_t *bytes) {
    hal_watchdog_feed();
    FLASH_KEYR = 0x45670123;
    FLASH_KEYR = 0xCDEF89AB;
    FLASH_SR = ERRORS;
    FLASH_CR = ERASE_PAGE | STORE_OFFSET / (FLASH_OPTR & DUAL_BANK ? 2048 : 4096) << 3;
    FLASH_CR |= START;
    bool sound = succeeds();
    FLASH_CR = PROGRAM;
    for (uint32_t at = 0; sound && at < STORE_BYTES; at += 8) {
        volatile uint32_t *pair = &REGISTER(FLASH_START + STORE_OFFSET + at);
        pair[0] = word_at(bytes + at);
        pair[1] = word_at(bytes + at + 4);
        sound = succeeds() && pair[0] == word_at(bytes + at) && pair[1] == word_at(bytes + at + 4);
    }
    FLASH_CR = LOCK;
    return sound;
}
