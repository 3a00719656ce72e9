/* The fsvet protocol, and a block device on an image file that logs its writes. C99 and C++.
 *
 * Include it in one source file or in several; there is nothing to link.
 */
#ifndef FSVET_H
#define FSVET_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FSVET_EXIT_REFUSED = 65, FSVET_EXIT_UNSUPPORTED = 77 };

static inline void fsvet_exit_unless(bool condition, int status, const char *complaint) {
    if (!condition) {
        fprintf(stderr, "%s\n", complaint);
        exit(status);
    }
}

/* Refuses the image or the tree unless `condition` holds. */
static inline void fsvet_require(bool condition, const char *complaint) {
    fsvet_exit_unless(condition, FSVET_EXIT_REFUSED, complaint);
}

/* Skips the case. */
static inline void fsvet_unsupported(const char *complaint) {
    fsvet_exit_unless(false, FSVET_EXIT_UNSUPPORTED, complaint);
}

/* Writes bytes as a word of a listing. */
static inline void fsvet_encode(FILE *out, const void *bytes, size_t length) {
    for (size_t i = 0; i < length; i++) {
        unsigned char byte = ((const unsigned char *)bytes)[i];
        if (byte < '!' || byte > '~' || byte == '%')
            fprintf(out, "%%%02X", byte);
        else
            putc(byte, out);
    }
}

/* Prints one line of a listing. `kind` is 'f', 'd' or 'l'. */
static inline void fsvet_list(char kind, unsigned long mode, const void *path, size_t path_length,
                              const void *data, size_t data_length) {
    printf("%c %lu ", kind, mode);
    fsvet_encode(stdout, path, path_length);
    putchar(' ');
    fsvet_encode(stdout, data, data_length);
    putchar('\n');
}

/* The device. */

typedef struct {
    FILE *file, *log;
    uint64_t size; /* in bytes */
} fsvet_device;

/* `log` is the file that {writes} names, or NULL. */
static inline fsvet_device fsvet_device_open(const char *image, bool writable, const char *log) {
    fsvet_device device;
    device.file = fopen(image, writable ? "r+b" : "rb");
    device.log = log ? fopen(log, "wb") : NULL;
    fsvet_exit_unless(device.file && (device.log || !log), EXIT_FAILURE, "cannot open a file");
    long size = fseek(device.file, 0, SEEK_END) == 0 ? ftell(device.file) : -1;
    fsvet_exit_unless(size >= 0, EXIT_FAILURE, "cannot measure the image");
    device.size = (uint64_t)size;
    return device;
}

static inline bool fsvet_device_seek(fsvet_device *device, uint64_t offset, size_t length) {
    /* It subtracts, because offset + length could wrap. */
    return offset <= device->size && length <= device->size - offset &&
           fseek(device->file, (long)offset, SEEK_SET) == 0;
}

/* Returns false if the bytes do not all lie on the device. Offsets count from 0. */
static inline bool fsvet_device_read(fsvet_device *device, uint64_t offset, void *bytes,
                                     size_t length) {
    return fsvet_device_seek(device, offset, length) &&
           (length == 0 || fread(bytes, 1, length, device->file) == length);
}

/* One atomic write, so make one call for each sector. Returns false as fsvet_device_read does. */
static inline bool fsvet_device_write(fsvet_device *device, uint64_t offset, const void *bytes,
                                      size_t length) {
    if (!fsvet_device_seek(device, offset, length))
        return false;
    bool written = length == 0 || fwrite(bytes, 1, length, device->file) == length;
    fsvet_exit_unless(written, EXIT_FAILURE, "cannot write the image");
    if (device->log) {
        fprintf(device->log, "write %llu ", (unsigned long long)offset);
        fsvet_encode(device->log, bytes, length);
        putc('\n', device->log);
    }
    return true;
}

static inline void fsvet_device_close(fsvet_device *device) {
    bool closed = fclose(device->file) == 0 && (!device->log || fclose(device->log) == 0);
    fsvet_exit_unless(closed && fflush(stdout) == 0, EXIT_FAILURE, "cannot finish writing");
}

/* Standard input. What these functions give is valid until the next line is read. */

/* A decoded word. A NUL follows it, and it may hold NULs too. */
typedef struct {
    const char *bytes;
    size_t length;
} fsvet_word;

/* Splits the next line into four words, of which the missing ones are empty. */
static inline bool fsvet_next_words(fsvet_word words[4]) {
    static char *line;
    static size_t capacity;
    size_t length = 0, ends[4], count = 0;
    int c = getchar();
    if (c == EOF)
        return false;
    for (; count < 4; c = c == EOF || c == '\n' ? c : getchar()) {
        if (length == capacity) {
            line = (char *)realloc(line, capacity = 2 * capacity + 256);
            fsvet_exit_unless(line != NULL, EXIT_FAILURE, "out of memory");
        }
        if (c == EOF || c == '\n' || (c == ' ' && count < 3)) {
            ends[count++] = length;
            line[length++] = '\0';
        } else if (c == '%') {
            char hex[3] = {0};
            hex[0] = (char)getchar();
            hex[1] = (char)getchar();
            line[length++] = (char)strtoul(hex, NULL, 16);
        } else if (c != '\r') {
            line[length++] = (char)c;
        }
    }
    for (size_t i = 0, start = 0; i < 4; start = ends[i++] + 1) {
        words[i].bytes = line + start;
        words[i].length = ends[i] - start;
    }
    return true;
}

typedef struct {
    char kind;
    unsigned long mode;
    fsvet_word path, data;
} fsvet_entry;

/* For a writer: the next line of the listing. A directory comes before what it holds. */
static inline bool fsvet_next_entry(fsvet_entry *entry) {
    fsvet_word words[4];
    if (!fsvet_next_words(words))
        return false;
    entry->kind = words[0].bytes[0];
    entry->mode = strtoul(words[1].bytes, NULL, 10);
    entry->path = words[2];
    entry->data = words[3];
    return true;
}

typedef enum {
    FSVET_PUT,      /* mode, path, data */
    FSVET_APPEND,   /* path, data */
    FSVET_TRUNCATE, /* path, size */
    FSVET_MKDIR,    /* mode, path */
    FSVET_RM,       /* path */
    FSVET_MV,       /* path, to */
    FSVET_UNKNOWN   /* one that a later fsvet has added; reply FSVET_UNSUPPORTED */
} fsvet_verb;

typedef struct {
    fsvet_verb verb;
    unsigned long mode;
    uint64_t size;
    fsvet_word path, data, to;
} fsvet_operation;

/* For a driver: the next operation. Answer each with fsvet_reply. */
static inline bool fsvet_next_operation(fsvet_operation *operation) {
    static const char *const verbs[] = {"put", "append", "truncate", "mkdir", "rm", "mv"};
    fsvet_word words[4];
    if (!fsvet_next_words(words))
        return false;
    int verb = 0;
    while (verb < FSVET_UNKNOWN && strcmp(words[0].bytes, verbs[verb]) != 0)
        verb++;
    bool has_mode = verb == FSVET_PUT || verb == FSVET_MKDIR;
    operation->verb = (fsvet_verb)verb;
    operation->mode = has_mode ? strtoul(words[1].bytes, NULL, 10) : 0;
    operation->size = verb == FSVET_TRUNCATE ? strtoull(words[2].bytes, NULL, 10) : 0;
    operation->path = words[has_mode ? 2 : 1];
    operation->data = operation->to = words[has_mode ? 3 : 2];
    return true;
}

typedef enum { FSVET_OK, FSVET_FAIL, FSVET_UNSUPPORTED } fsvet_answer;

/* Prints the reply, and logs the end of the operation. */
static inline void fsvet_reply(fsvet_device *device, fsvet_answer answer) {
    if (device->log)
        fputs("done\n", device->log);
    puts(answer == FSVET_OK ? "ok" : answer == FSVET_FAIL ? "fail" : "unsupported");
}

#endif
