#include "core/wire.h"

uint32_t crc32(const uint8_t *bytes, size_t size) {
    static const uint32_t by_nibble[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
        0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    uint32_t crc = 0xFFFFFFFF;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = (crc >> 4) ^ by_nibble[crc & 15];
        crc = (crc >> 4) ^ by_nibble[crc & 15];
    }
    return ~crc;
}

size_t frame_encode(const uint8_t *body, size_t size, uint8_t *frame) {
    uint32_t crc = crc32(body, size);
    size_t total = size + CRC_BYTES, code_at = 1, end = 2;
    frame[0] = 0; /* ends whatever noise came before, so that it can't spoil this frame */
    for (size_t i = 0; i < total; i++) {
        uint8_t byte = i < size ? body[i] : (uint8_t)(crc >> (8 * (i - size)));
        if (byte) frame[end++] = byte;
        if (!byte || (end - code_at == 0xFF && i + 1 < total)) {
            frame[code_at] = (uint8_t)(end - code_at);
            code_at = end++;
        }
    }
    frame[code_at] = (uint8_t)(end - code_at);
    frame[end++] = 0;
    return end;
}

/* In place. Returns 0 for what is not COBS. */
static size_t unstuff(uint8_t *bytes, size_t size) {
    size_t in = 0, out = 0;
    while (in < size) {
        size_t code = bytes[in++];
        if (code - 1 > size - in) return 0;
        for (size_t i = 1; i < code; i++) bytes[out++] = bytes[in++];
        if (code != 0xFF && in < size) bytes[out++] = 0;
    }
    return out;
}

enum deframed frame_feed(struct deframer *deframer, uint8_t byte, struct reader *body) {
    if (byte) {
        if (deframer->size < sizeof deframer->bytes) deframer->bytes[deframer->size++] = byte;
        else deframer->too_long = true;
        return DEFRAMED_NOTHING;
    }
    if (!deframer->size) return DEFRAMED_NOTHING;
    size_t size = deframer->too_long ? 0 : unstuff(deframer->bytes, deframer->size);
    deframer->size = 0;
    deframer->too_long = false;
    if (size <= CRC_BYTES || size > BODY_BYTES + CRC_BYTES) return DEFRAMED_CORRUPT;
    size -= CRC_BYTES;
    struct reader trailer = {deframer->bytes + size, CRC_BYTES, false};
    if (get_u32(&trailer) != crc32(deframer->bytes, size)) return DEFRAMED_CORRUPT;
    *body = (struct reader){deframer->bytes, size, false};
    return DEFRAMED_BODY;
}

uint8_t get_u8(struct reader *reader) {
    if (!reader->left) {
        reader->overrun = true;
        return 0;
    }
    reader->left--;
    return *reader->at++;
}

uint32_t get_u32(struct reader *reader) {
    uint32_t value = 0;
    for (unsigned shift = 0; shift < 32; shift += 8) value |= (uint32_t)get_u8(reader) << shift;
    return value;
}

uint64_t get_u64(struct reader *reader) {
    uint64_t low = get_u32(reader);
    return low | (uint64_t)get_u32(reader) << 32;
}

double get_f64(struct reader *reader) {
    union {
        uint64_t bits;
        double value;
    } number = {get_u64(reader)};
    return number.value;
}

bool read_whole(const struct reader *reader) { return !reader->overrun && !reader->left; }

void put(struct writer *writer, uint64_t value, unsigned size) {
    if (size > writer->capacity - writer->size) {
        writer->overrun = true;
        return;
    }
    for (unsigned i = 0; i < size; i++, value >>= 8) writer->bytes[writer->size++] = (uint8_t)value;
}

void put_bytes(struct writer *writer, const uint8_t *bytes, size_t size) {
    if (size > writer->capacity - writer->size) {
        writer->overrun = true;
        return;
    }
    for (size_t i = 0; i < size; i++) writer->bytes[writer->size++] = bytes[i];
}
