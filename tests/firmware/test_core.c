/* The frames and the log, tested from C. Run by test_wire.py, plainly and under the sanitizers.
 *
 *   test-core vectors FILE | frames | log | decode (a stream on standard input; prints each body) */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/log.h"

#define CHECK(condition) \
    ((condition) ? (void)0 : (void)(fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

static struct deframer deframer;

static uint32_t below(uint32_t limit) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % limit;
}

static size_t from_hex(const char *text, uint8_t *bytes) {
    size_t size = strlen(text) / 2;
    for (size_t i = 0; i < size; i++) CHECK(sscanf(text + 2 * i, "%2hhx", &bytes[i]) == 1);
    return size;
}

/* Returns how many bodies came out, each of which must be the expected one. */
static unsigned feed(const uint8_t *bytes, size_t size, const uint8_t *expected, size_t expected_size) {
    unsigned bodies = 0;
    for (size_t i = 0; i < size; i++) {
        struct reader body;
        if (frame_feed(&deframer, bytes[i], &body) != DEFRAMED_BODY) continue;
        CHECK(body.left == expected_size && !memcmp(body.at, expected, expected_size));
        bodies++;
    }
    return bodies;
}

static unsigned test_vectors(const char *path) {
    static char name[64], body_text[2048], frame_text[2048];
    uint8_t body[1024], frame[1024], encoded[FRAME_BYTES];
    FILE *file = fopen(path, "r");
    CHECK(file && fscanf(file, "%*[^\n]") == 0);
    unsigned count = 0;
    for (; fscanf(file, "%63s %2047s %2047s", name, body_text, frame_text) == 3; count++) {
        size_t body_size = from_hex(body_text, body), frame_size = from_hex(frame_text, frame);
        CHECK(frame_encode(body, body_size, encoded) == frame_size && !memcmp(encoded, frame, frame_size));
        CHECK(feed(frame, frame_size, body, body_size) == 1);
    }
    fclose(file);
    return count;
}

static unsigned test_frames(void) {
    unsigned round = 0;
    for (; round < 20000; round++) {
        uint8_t body[BODY_BYTES], frame[FRAME_BYTES], spoilt[3 * FRAME_BYTES];
        size_t size = 1 + below(BODY_BYTES);
        uint32_t zero_odds = 1u << below(12);
        for (size_t i = 0; i < size; i++) body[i] = below(zero_odds) ? (uint8_t)(1 + below(255)) : 0;
        size_t frame_size = frame_encode(body, size, frame), kept = below((uint32_t)frame_size);
        size_t noise = below(4) ? below(4) : below(2 * FRAME_BYTES), resume = kept + below(5);
        resume = MIN(resume, frame_size);
        size_t tail = below(4) ? frame_size - resume : 0;
        memcpy(spoilt, frame, kept);
        for (size_t i = 0; i < noise; i++) spoilt[kept + i] = (uint8_t)(zero_odds > 16 ? 1 + below(255) : below(256));
        memcpy(spoilt + kept + noise, frame + resume, tail);
        feed(spoilt, kept + noise + tail, body, size);
        CHECK(feed(frame, frame_size, body, size) >= 1);
    }
    return round;
}

static size_t size_of(uint32_t number) { return number * 2654435761u % (RECORD_BYTES + 1); }

static void check_record(const struct record *record) {
    CHECK(record->size == size_of(record->number) && record->kind == (uint8_t)record->number);
    for (size_t i = 0; i < record->size; i++) CHECK(record->payload[i] == (uint8_t)(record->number + i));
}

static unsigned test_log(void) {
    struct record record;
    uint32_t appended = 0;
    log_reset();
    while (appended < 30000) {
        for (uint32_t burst = below(8) ? below(10) : below(600); burst; burst--, appended++) {
            uint8_t bytes[RECORD_BYTES];
            struct writer payload = WRITER(bytes);
            for (size_t i = 0; i < size_of(appended); i++) put(&payload, appended + i, 1);
            log_append((uint8_t)appended, &payload);
        }
        uint32_t unsent = log_first_unsent(), back = below(400), first = unsent - MIN(back, unsent), count = below(50);
        CHECK(log_oldest() <= unsent && appended - log_oldest() >= MIN(appended, LOG_BYTES / (RECORD_BYTES + 3) - 1));
        log_resend(first, count);
        for (uint32_t number = MAX(first, log_oldest()); number < MIN(first + count, unsent); number++) {
            CHECK(log_take(&record) && record.number == number);
            check_record(&record);
        }
        for (uint32_t number = unsent; number < appended; number++) {
            CHECK(log_take(&record) && record.number == number);
            check_record(&record);
        }
        CHECK(!log_take(&record));
    }
    return appended;
}

static void decode(void) {
    for (int byte; (byte = getchar()) != EOF;) {
        struct reader body;
        if (frame_feed(&deframer, (uint8_t)byte, &body) != DEFRAMED_BODY) continue;
        while (body.left) printf("%02x", get_u8(&body));
        putchar('\n');
    }
}

int main(int count, char **arguments) {
    CHECK(count > 1);
    if (!strcmp(arguments[1], "decode")) decode();
    else
        printf("%u\n", count > 2                      ? test_vectors(arguments[2])
                       : !strcmp(arguments[1], "log") ? test_log()
                                                      : test_frames());
    return 0;
}
