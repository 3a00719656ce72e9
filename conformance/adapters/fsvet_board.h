/* The framed protocol of fsvet for a microcontroller, and a block device in RAM that logs its
 * writes and fails on demand. Freestanding C99: it needs no heap and no C library.
 *
 *     static uint8_t buffer[40 * 1024];
 *     static const fsvet_board_setup setup = {uart_get, uart_put, buffer, sizeof buffer,
 *                                             .reader = list, .driver = drive};
 *     for (;;)
 *         fsvet_board_serve(&setup);
 */
#ifndef FSVET_BOARD_H
#define FSVET_BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct fsvet_board fsvet_board;

/* What a role returns. */
enum { FSVET_BOARD_DONE = 0, FSVET_BOARD_REFUSED = 65, FSVET_BOARD_SKIPPED = 77 };

typedef struct {
    uint8_t (*get)(void); /* waits for a byte from the host */
    void (*put)(uint8_t byte);
    uint8_t *buffer; /* for an image, its input and one more byte; a larger case is skipped */
    size_t capacity;
    /* A role that is NULL is skipped. Each runs many times, so carry nothing over. */
    int (*reader)(fsvet_board *board);
    int (*loader)(fsvet_board *board, const char *path);
    int (*formatter)(fsvet_board *board);
    int (*driver)(fsvet_board *board);
} fsvet_board_setup;

/* One case. */
struct fsvet_board {
    uint32_t size; /* of the image, in bytes */
    /* The library's own. */
    const fsvet_board_setup *setup;
    char *input;
    bool is_writable, logs, is_listing;
    uint32_t reads_to_fault, writes_to_fault; /* 0 for never */
};

/* A decoded word. A NUL follows it, and it may hold NULs too. */
typedef struct {
    const char *bytes;
    size_t length;
} fsvet_board_word;

/* The line. Nothing in this part is for you. */

static inline void fsvet_board_put_text(const fsvet_board *board, const char *text) {
    while (*text)
        board->setup->put((uint8_t)*text++);
}

/* Puts the number in front of `end`, and gives where it starts. */
static inline char *fsvet_board_digits(char *end, uint32_t number) {
    do
        *--end = (char)('0' + number % 10);
    while (number /= 10);
    return end;
}

static inline void fsvet_board_put_line(const fsvet_board *board, const char *word, uint32_t number) {
    char text[13];
    text[11] = '\n';
    text[12] = '\0';
    char *start = fsvet_board_digits(text + 11, number);
    *--start = ' ';
    fsvet_board_put_text(board, word);
    fsvet_board_put_text(board, start);
}

static inline bool fsvet_board_is_plain(uint8_t byte) {
    return byte >= '!' && byte <= '~' && byte != '%';
}

static inline void fsvet_board_send(const fsvet_board *board, const char *stream, const void *data,
                                    size_t length, bool encodes) {
    const uint8_t *bytes = (const uint8_t *)data;
    uint32_t total = (uint32_t)length;
    for (size_t i = 0; encodes && i < length; i++)
        total += fsvet_board_is_plain(bytes[i]) ? 0 : 2;
    if (total > 0)
        fsvet_board_put_line(board, stream, total);
    for (size_t i = 0; i < length; i++) {
        if (encodes && !fsvet_board_is_plain(bytes[i])) {
            board->setup->put('%');
            board->setup->put((uint8_t)"0123456789ABCDEF"[bytes[i] >> 4]);
            board->setup->put((uint8_t)"0123456789ABCDEF"[bytes[i] & 15]);
        } else {
            board->setup->put(bytes[i]);
        }
    }
}

static inline void fsvet_board_send_text(const fsvet_board *board, const char *stream,
                                         const char *text) {
    size_t length = 0;
    while (text[length])
        length++;
    fsvet_board_send(board, stream, text, length, false);
}

/* Sends the number with a space on either side. */
static inline void fsvet_board_send_number(const fsvet_board *board, const char *stream,
                                           uint32_t number) {
    char text[12];
    text[11] = ' ';
    char *start = fsvet_board_digits(text + 11, number);
    *--start = ' ';
    fsvet_board_send(board, stream, start, (size_t)(text + sizeof text - start), false);
}

/* Splits the line at `text` into `count` words, which it decodes in place. The missing ones are
 * empty. Gives the next line. */
static inline char *fsvet_board_split(char *text, fsvet_board_word *words, int count) {
    bool has_ended = false;
    for (int i = 0; i < count; i++) {
        words[i].bytes = "";
        words[i].length = 0;
        if (has_ended)
            continue;
        char *end = text;
        words[i].bytes = text;
        while (*text && *text != ' ' && *text != '\n') {
            int byte = *text++;
            if (byte == '%' && text[0] && text[1]) {
                int high = *text++, low = *text++;
                byte = ((high & 15) + (high > '9' ? 9 : 0)) * 16 + (low & 15) + (low > '9' ? 9 : 0);
            }
            *end++ = (char)byte;
        }
        words[i].length = (size_t)(end - words[i].bytes);
        has_ended = *text != ' ';
        text += *text != '\0';
        *end = '\0';
    }
    while (!has_ended && *text)
        has_ended = *text++ == '\n';
    return text;
}

/* What follows `start` in `text`, or NULL if it starts otherwise. */
static inline const char *fsvet_board_after(const char *text, const char *start) {
    while (*start)
        if (*text++ != *start++)
            return NULL;
    return text;
}

static inline bool fsvet_board_is(const fsvet_board_word *word, const char *text) {
    return fsvet_board_after(word->bytes, text) == word->bytes + word->length;
}

/* NULL gives 0, and a number that is too large gives UINT32_MAX. */
static inline uint32_t fsvet_board_number(const char *text) {
    uint32_t number = 0;
    for (; text && *text >= '0' && *text <= '9'; text++)
        number = number >= UINT32_MAX / 10 ? UINT32_MAX : number * 10 + (uint32_t)(*text - '0');
    return number;
}

static inline bool fsvet_board_must_fail(const fsvet_board *board, uint32_t *calls_left) {
    if (*calls_left == 0 || --*calls_left > 0)
        return false;
    fsvet_board_send_text(board, "err", "fsvet: fault\n");
    return true;
}

/* The device. */

/* Offsets count from 0. Returns false if the bytes do not all lie on the device, or if it fails. */
static inline bool fsvet_board_read(fsvet_board *board, uint32_t offset, void *bytes,
                                    size_t length) {
    if (offset > board->size || length > board->size - offset)
        return false;
    bool fails = fsvet_board_must_fail(board, &board->reads_to_fault);
    /* A failure leaves junk, so that ignoring the result shows. */
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)bytes)[i] = fails ? 0xA5 : board->setup->buffer[offset + i];
    return !fails;
}

/* One atomic write. Returns false as fsvet_board_read does, and for a reader or a loader. */
static inline bool fsvet_board_write(fsvet_board *board, uint32_t offset, const void *bytes,
                                     size_t length) {
    if (!board->is_writable || offset > board->size || length > board->size - offset ||
        fsvet_board_must_fail(board, &board->writes_to_fault))
        return false;
    for (size_t i = 0; i < length; i++)
        board->setup->buffer[offset + i] = ((const uint8_t *)bytes)[i];
    if (board->logs) {
        fsvet_board_send_text(board, "log", "write");
        fsvet_board_send_number(board, "log", offset);
        fsvet_board_send(board, "log", bytes, length, true);
        fsvet_board_send_text(board, "log", "\n");
    }
    return true;
}

/* Waits for the writes so far. If you call it at all, writes between two calls have no order. */
static inline void fsvet_board_sync(fsvet_board *board) {
    if (board->logs)
        fsvet_board_send_text(board, "log", "sync\n");
}

/* Readers and loaders. */

/* Starts a line of the listing. `kind` is 'f', 'd' or 'l'. */
static inline void fsvet_board_list(fsvet_board *board, char kind, uint32_t mode, const void *path,
                                    size_t length) {
    fsvet_board_send_text(board, "out", board->is_listing ? "\n" : "");
    board->is_listing = true;
    fsvet_board_send(board, "out", &kind, 1, false);
    fsvet_board_send_number(board, "out", mode);
    fsvet_board_send(board, "out", path, length, true);
    fsvet_board_send_text(board, "out", " ");
}

/* Prints more contents of the entry that was listed last, or of a loader's file. */
static inline void fsvet_board_print(fsvet_board *board, const void *bytes, size_t length) {
    fsvet_board_send(board, "out", bytes, length, board->is_listing);
}

/* Drivers. */

typedef enum {
    FSVET_BOARD_PUT,      /* mode, path, data */
    FSVET_BOARD_APPEND,   /* path, data */
    FSVET_BOARD_TRUNCATE, /* path, size */
    FSVET_BOARD_MKDIR,    /* mode, path */
    FSVET_BOARD_RM,       /* path */
    FSVET_BOARD_MV,       /* path, to */
    FSVET_BOARD_UNKNOWN   /* one that a later fsvet has added; reply FSVET_BOARD_UNSUPPORTED */
} fsvet_board_verb;

typedef struct {
    fsvet_board_verb verb;
    uint32_t mode, size;
    fsvet_board_word path, data, to;
} fsvet_board_operation;

/* The next operation. Answer each with fsvet_board_reply. */
static inline bool fsvet_board_next(fsvet_board *board, fsvet_board_operation *operation) {
    static const char *const verbs[] = {"put", "append", "truncate", "mkdir", "rm", "mv"};
    fsvet_board_word words[4];
    if (*board->input == '\0')
        return false;
    board->input = fsvet_board_split(board->input, words, 4);
    int verb = 0;
    while (verb < FSVET_BOARD_UNKNOWN && !fsvet_board_is(&words[0], verbs[verb]))
        verb++;
    bool has_mode = verb == FSVET_BOARD_PUT || verb == FSVET_BOARD_MKDIR;
    operation->verb = (fsvet_board_verb)verb;
    operation->mode = has_mode ? fsvet_board_number(words[1].bytes) : 0;
    operation->size = verb == FSVET_BOARD_TRUNCATE ? fsvet_board_number(words[2].bytes) : 0;
    operation->path = words[has_mode ? 2 : 1];
    operation->data = operation->to = words[has_mode ? 3 : 2];
    return true;
}

typedef enum { FSVET_BOARD_OK, FSVET_BOARD_FAIL, FSVET_BOARD_UNSUPPORTED } fsvet_board_answer;

/* Prints the reply, and logs the end of the operation. */
static inline void fsvet_board_reply(fsvet_board *board, fsvet_board_answer answer) {
    static const char *const replies[] = {"ok\n", "fail\n", "unsupported\n"};
    if (board->logs)
        fsvet_board_send_text(board, "log", "done\n");
    fsvet_board_send_text(board, "out", replies[answer]);
}

/* The whole program. */

/* Receives the image and the input, and runs the role. Gives the status. */
static inline int fsvet_board_run(fsvet_board *board, const fsvet_board_word *role, uint32_t length) {
    const fsvet_board_setup *setup = board->setup;
    bool fits = board->size < setup->capacity && length < setup->capacity - board->size;
    for (uint64_t i = 0; i < (uint64_t)board->size + length; i++) {
        uint8_t byte = setup->get();
        if (fits)
            setup->buffer[i] = byte;
    }
    if (!fits) {
        fsvet_board_send_text(board, "err", "the case does not fit in the buffer\n");
        return FSVET_BOARD_SKIPPED;
    }
    board->input = (char *)setup->buffer + board->size;
    board->input[length] = '\0';
    if (setup->reader && fsvet_board_is(role, "reader"))
        return setup->reader(board);
    if (setup->loader && fsvet_board_is(role, "loader"))
        return setup->loader(board, board->input);
    int (*change)(fsvet_board *) = fsvet_board_is(role, "driver")      ? setup->driver
                                   : fsvet_board_is(role, "formatter") ? setup->formatter
                                                                       : NULL;
    board->is_writable = change != NULL;
    return change ? change(board) : FSVET_BOARD_SKIPPED;
}

/* Answers one line from the host. Call it in a loop. */
static inline void fsvet_board_serve(const fsvet_board_setup *setup) {
    char line[101];
    size_t length = 0;
    for (uint8_t byte; (byte = setup->get()) != '\n';)
        if (length < sizeof line - 1)
            line[length++] = (char)byte;
    line[length] = '\0';
    fsvet_board_word words[6]; /* run ROLE IMAGE_BYTES INPUT_BYTES LOG FAULT */
    fsvet_board_split(line, words, 6);

    fsvet_board board;
    board.size = fsvet_board_number(words[2].bytes);
    board.setup = setup;
    board.is_writable = board.is_listing = false;
    board.logs = fsvet_board_is(&words[4], "log");
    board.reads_to_fault = fsvet_board_number(fsvet_board_after(words[5].bytes, "read:"));
    board.writes_to_fault = fsvet_board_number(fsvet_board_after(words[5].bytes, "write:"));
    if (!fsvet_board_is(&words[0], "run") || words[5].length == 0) {
        fsvet_board_put_line(&board, "fsvet", 1);
        return;
    }
    int status = fsvet_board_run(&board, &words[1], fsvet_board_number(words[3].bytes));
    fsvet_board_send_text(&board, "out", board.is_listing ? "\n" : "");
    fsvet_board_send(&board, "image", setup->buffer, board.is_writable ? board.size : 0, false);
    fsvet_board_put_line(&board, "end", (uint32_t)status);
}

#endif
