/* Frames (COBS around a body and its CRC-32), and the little-endian fields inside them. */
#pragma once

#include "core/hal.h"

#define BODY_BYTES 520u
#define CRC_BYTES 4u
#define FRAME_BYTES (BODY_BYTES + CRC_BYTES + 3u + 2u) /* with COBS's codes and a zero at each end */

/* Reading or writing past the end does nothing but set `overrun`. */
struct reader {
    const uint8_t *at;
    size_t left;
    bool overrun;
};

struct writer {
    uint8_t *bytes;
    size_t capacity, size;
    bool overrun;
};

struct deframer {
    uint8_t bytes[FRAME_BYTES];
    size_t size;
    bool too_long;
};

enum deframed { DEFRAMED_NOTHING, DEFRAMED_BODY, DEFRAMED_CORRUPT };

uint32_t crc32(const uint8_t *bytes, size_t size);
/* Returns the size of the frame, for which there must be FRAME_BYTES of room. */
size_t frame_encode(const uint8_t *body, size_t size, uint8_t *frame);
/* A body stays valid until the next call. */
enum deframed frame_feed(struct deframer *deframer, uint8_t byte, struct reader *body);

uint8_t get_u8(struct reader *reader);
uint32_t get_u32(struct reader *reader);
uint64_t get_u64(struct reader *reader);
double get_f64(struct reader *reader);
/* Whether exactly what was there has been read. */
bool read_whole(const struct reader *reader);

void put(struct writer *writer, uint64_t value, unsigned size);
void put_bytes(struct writer *writer, const uint8_t *bytes, size_t size);
#define WRITER(array) {(array), sizeof(array), 0, false}
