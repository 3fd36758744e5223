/* The ring of numbered records, samples and events alike, that the host may ask for again. Main loop only. */
#pragma once

#include "core/protocol.h"
#include "core/wire.h"

#define LOG_BYTES 65536u
#define RECORD_BYTES 496u

struct record {
    uint32_t number;
    uint8_t kind;
    size_t size;
    uint8_t payload[RECORD_BYTES];
};

void log_reset(void);
void log_append(enum kind kind, const struct writer *payload);
/* Has those of `count` records from `first` on that are still held sent again, ahead of new ones. */
void log_resend(uint32_t first, uint32_t count);
/* The next record to send, if there is one. */
bool log_take(struct record *record);
uint32_t log_oldest(void);
uint32_t log_first_unsent(void);
