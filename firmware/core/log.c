#include "core/log.h"

#define PREFIX_BYTES 3u /* kind and size */

/* `offset` only ever grows, and wraps together with the ring, whose size divides 2^32. */
struct cursor {
    uint32_t number, offset;
};

static uint8_t ring[LOG_BYTES];
static struct cursor oldest, unsent, end, again;
static uint32_t again_until;

static uint8_t *at(uint32_t offset) { return &ring[offset % LOG_BYTES]; }

static uint32_t size_at(struct cursor cursor) { return *at(cursor.offset + 1) | (uint32_t)*at(cursor.offset + 2) << 8; }

static void advance(struct cursor *cursor) {
    cursor->offset += PREFIX_BYTES + size_at(*cursor);
    cursor->number++;
}

void log_reset(void) {
    oldest = unsent = end = again = (struct cursor){0, 0};
    again_until = 0;
}

void log_append(enum kind kind, const struct writer *payload) {
    uint32_t size = (uint32_t)payload->size;
    if (payload->overrun || size > RECORD_BYTES) return;
    while (end.offset - oldest.offset + PREFIX_BYTES + size > LOG_BYTES) advance(&oldest);
    if (unsent.number < oldest.number) unsent = oldest;
    if (again.number < oldest.number) again = oldest;
    *at(end.offset) = (uint8_t)kind;
    *at(end.offset + 1) = (uint8_t)size;
    *at(end.offset + 2) = (uint8_t)(size >> 8);
    for (uint32_t i = 0; i < size; i++) *at(end.offset + PREFIX_BYTES + i) = payload->bytes[i];
    advance(&end);
}

void log_resend(uint32_t first, uint32_t count) {
    again_until = (uint32_t)MIN((uint64_t)first + count, unsent.number);
    for (again = oldest; again.number < MIN(first, again_until);) advance(&again);
}

bool log_take(struct record *record) {
    struct cursor *cursor = again.number < again_until ? &again : &unsent;
    if (cursor->number == end.number) return false;
    record->number = cursor->number;
    record->kind = *at(cursor->offset);
    record->size = size_at(*cursor);
    for (uint32_t i = 0; i < record->size; i++) record->payload[i] = *at(cursor->offset + PREFIX_BYTES + i);
    advance(cursor);
    return true;
}

uint32_t log_oldest(void) { return oldest.number; }

uint32_t log_first_unsent(void) { return unsent.number; }
