#include "link.h"

#include <avr/interrupt.h>
#include <string.h>

#define CRC_BYTES 4
#define FRAMING_BYTES (CRC_BYTES + 3)
#define URGENT_ROOM (2 * (sizeof(Status) + FRAMING_BYTES))

// Rings of 256 bytes, so that their indices wrap by themselves.
static volatile uint8_t incoming[256], in_head, in_tail;
static volatile uint8_t outgoing[256], out_head, out_tail;

ISR(USART_RX_vect) {
    uint8_t byte = UDR0, next = (uint8_t)(in_head + 1);
    if (next == in_tail) return; // the frame's CRC will tell
    incoming[in_head] = byte;
    in_head = next;
}

ISR(USART_UDRE_vect) {
    if (out_tail != out_head) UDR0 = outgoing[out_tail++];
    if (out_tail == out_head) UCSR0B &= (uint8_t)~_BV(UDRIE0);
}

void link_start(void) {
    UCSR0A = _BV(U2X0);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = F_CPU / 8 / BAUD - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

static uint32_t crc32(const uint8_t *bytes, uint8_t size) {
    uint32_t crc = UINT32_MAX;
    while (size--) {
        crc ^= *bytes++;
        for (uint8_t bit = 8; bit; bit--) {
            uint8_t odd = crc & 1;
            crc >>= 1;
            if (odd) crc ^= 0xEDB88320;
        }
    }
    return ~crc;
}

// In place: the body then begins at frame[1].
static bool unstuff(uint8_t *frame, uint8_t size) {
    uint16_t at = 0;
    while (at < size) {
        uint8_t step = frame[at];
        frame[at] = 0;
        at += step;
    }
    return at == size;
}

uint8_t link_receive(Command *command) {
    static uint8_t frame[1 + sizeof(Command) + CRC_BYTES], filled;
    while (in_tail != in_head) {
        uint8_t byte = incoming[in_tail++];
        if (byte) {
            if (filled < sizeof frame) frame[filled] = byte;
            if (filled <= sizeof frame) filled++;
        } else if (filled) {
            uint8_t whole = filled, size = (uint8_t)(whole - 1 - CRC_BYTES);
            filled = 0;
            if (whole <= 1 + CRC_BYTES || whole > sizeof frame || !unstuff(frame, whole)) return LINK_CORRUPT;
            uint32_t crc = crc32(frame + 1, size);
            if (memcmp(&crc, frame + 1 + size, CRC_BYTES)) return LINK_CORRUPT;
            memcpy(command, frame + 1, size);
            return size;
        }
    }
    return 0;
}

void link_send(const void *body, uint8_t size, bool urgent) {
    uint8_t head = out_head, room = (uint8_t)(out_tail - head - 1);
    if (room < size + FRAMING_BYTES + (urgent ? 0 : URGENT_ROOM)) return;
    uint32_t crc = crc32(body, size);
    outgoing[head++] = 0;
    uint8_t code_at = head++;
    for (uint8_t index = 0; index < size + CRC_BYTES; index++) {
        uint8_t byte = index < size ? ((const uint8_t *)body)[index] : ((const uint8_t *)&crc)[index - size];
        if (byte) {
            outgoing[head] = byte;
        } else {
            outgoing[code_at] = (uint8_t)(head - code_at);
            code_at = head;
        }
        head++;
    }
    outgoing[code_at] = (uint8_t)(head - code_at);
    outgoing[head++] = 0;
    cli();
    out_head = head;
    UCSR0B |= _BV(UDRIE0);
    sei();
}
