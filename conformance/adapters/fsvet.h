/* The fsvet protocol, and a block device that logs its writes and fails on demand. C99 and C++.
 *
 * Include it in one source file or in several; there is nothing to link. Start with fsvet_main, at
 * the end. For a coverage-guided fuzzer, see fsvet_run_reader.
 */
#ifndef FSVET_H
#define FSVET_H

#include <limits.h>
#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* FSVET_FUZZING is defined in a build for libFuzzer or AFL++, which bring their own main.
 * FSVET_NO_COVERAGE hides a function from them, for a hot loop whose branches tell them nothing. */
#ifdef __has_feature
#if __has_feature(coverage_sanitizer)
#define FSVET_FUZZING 1
#define FSVET_NO_COVERAGE __attribute__((no_sanitize("coverage")))
#endif
#endif
#ifndef FSVET_NO_COVERAGE
#define FSVET_NO_COVERAGE
#ifdef FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION
#define FSVET_FUZZING 1
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum { FSVET_EXIT_REFUSED = 65, FSVET_EXIT_UNSUPPORTED = 77 };

typedef struct fsvet_allocation {
    void *bytes;
    struct fsvet_allocation *next;
} fsvet_allocation;

/* The library's own. A run is the whole program, one frame, or one call from a fuzzer. */
typedef struct {
    FILE *in, *out;      /* NULL for the standard ones */
    void (*leave)(void); /* ends the run early; NULL if it is the whole program */
    jmp_buf *caller;
    int status;
    fsvet_allocation *allocations;
    char *line;
    size_t line_capacity;
} fsvet_run_state;

typedef struct {
    const struct fsvet_roles *roles; /* NULL outside a frame */
    const char *role, *input;        /* the frame's; `input` is what has not been read */
    const char *fault;               /* as in FSVET_FAIL; NULL until it is needed */
    unsigned long calls;             /* so far, of the kind that `fault` names */
} fsvet_case_state;

/* One of each for all source files. */
#ifdef _WIN32
#define FSVET_SHARED __declspec(selectany)
_CRTIMP int __cdecl _setmode(int, int); /* <io.h> would take names such as `read` */
#elif defined(__GNUC__)
#define FSVET_SHARED __attribute__((weak))
#else
#define FSVET_SHARED static
#endif
FSVET_SHARED fsvet_run_state fsvet_state = {NULL, NULL, NULL, NULL, 0, NULL, NULL, 0};
FSVET_SHARED fsvet_case_state fsvet_case = {NULL, NULL, NULL, NULL, 0};

#ifdef __cplusplus
}
#endif

static inline FILE *fsvet_in(void) { return fsvet_state.in ? fsvet_state.in : stdin; }
static inline FILE *fsvet_out(void) { return fsvet_state.out ? fsvet_state.out : stdout; }

/* All output goes through here. In a frame, standard output carries every stream, in pieces. */
static inline void fsvet_send(FILE *file, const char *stream, const void *bytes, size_t length) {
    if (length == 0)
        return;
    if (fsvet_case.roles && file == stdout)
        printf("%s %lu\n", stream, (unsigned long)length);
    fwrite(bytes, 1, length, file);
}

static inline void fsvet_send_line(FILE *file, const char *stream, const char *line) {
    if (fsvet_case.roles && file == stdout)
        printf("%s %lu\n", stream, (unsigned long)strlen(line) + 1);
    fprintf(file, "%s\n", line);
}

static inline void fsvet_complain(const char *complaint) {
    fsvet_send_line(fsvet_case.roles ? stdout : stderr, "err", complaint);
}

/* Ends the run with `status` unless `condition` holds. */
static inline void fsvet_exit_unless(bool condition, int status, const char *complaint) {
    if (condition)
        return;
    /* Under a fuzzer, refusals come by the million. */
    bool is_routine = status == FSVET_EXIT_REFUSED || status == FSVET_EXIT_UNSUPPORTED;
    if (!fsvet_state.leave || fsvet_case.roles || !is_routine)
        fsvet_complain(complaint);
    fsvet_state.status = status;
    if (fsvet_state.leave)
        fsvet_state.leave();
    exit(status);
}

/* Refuses the image or the tree unless `condition` holds. */
static inline void fsvet_require(bool condition, const char *complaint) {
    fsvet_exit_unless(condition, FSVET_EXIT_REFUSED, complaint);
}

/* Skips the case. */
static inline void fsvet_unsupported(const char *complaint) {
    fsvet_exit_unless(false, FSVET_EXIT_UNSUPPORTED, complaint);
}

/* Like calloc, but the memory is freed for you when the run ends, however it ends. */
static inline void *fsvet_allocate(size_t count, size_t size) {
    fsvet_allocation *allocation = (fsvet_allocation *)malloc(sizeof *allocation);
    fsvet_exit_unless(allocation != NULL, EXIT_FAILURE, "out of memory");
    allocation->bytes = calloc(count > 0 ? count : 1, size);
    allocation->next = fsvet_state.allocations;
    fsvet_state.allocations = allocation;
    fsvet_exit_unless(allocation->bytes != NULL, EXIT_FAILURE, "out of memory");
    return allocation->bytes;
}

FSVET_NO_COVERAGE static inline void fsvet_send_word(FILE *file, const char *stream,
                                                     const void *bytes, size_t length) {
    const unsigned char *next = (const unsigned char *)bytes;
    while (length > 0) {
        char text[1024], *end = text;
        for (; length > 0 && end <= text + sizeof text - 3; length--) {
            unsigned char byte = *next++;
            if (byte < '!' || byte > '~' || byte == '%') {
                *end++ = '%';
                *end++ = "0123456789ABCDEF"[byte >> 4];
                *end++ = "0123456789ABCDEF"[byte & 15];
            } else {
                *end++ = (char)byte;
            }
        }
        fsvet_send(file, stream, text, (size_t)(end - text));
    }
}

/* Writes bytes as a word of a listing. */
static inline void fsvet_encode(FILE *out, const void *bytes, size_t length) {
    fsvet_send_word(out, "out", bytes, length);
}

/* For a loader: prints bytes of the file. */
static inline void fsvet_print(const void *bytes, size_t length) {
    fsvet_send(fsvet_out(), "out", bytes, length);
}

/* For a writer: makes these bytes the new image. Call it once. */
static inline void fsvet_save(const char *image, const void *bytes, size_t length) {
    FILE *file = fsvet_case.roles ? stdout : fopen(image, "wb");
    fsvet_exit_unless(file != NULL, EXIT_FAILURE, "cannot create the image");
    fsvet_send(file, "image", bytes, length);
    bool written = !ferror(file) && (file == stdout || fclose(file) == 0);
    fsvet_exit_unless(written, EXIT_FAILURE, "cannot write the image");
}

/* Prints one line of a listing. `kind` is 'f', 'd' or 'l'. */
static inline void fsvet_list(char kind, unsigned long mode, const void *path, size_t path_length,
                              const void *data, size_t data_length) {
    char start[32];
    fsvet_print(start, (size_t)snprintf(start, sizeof start, "%c %lu ", kind, mode));
    fsvet_encode(fsvet_out(), path, path_length);
    fsvet_print(" ", 1);
    fsvet_encode(fsvet_out(), data, data_length);
    fsvet_print("\n", 1);
}

/* The device. */

typedef struct {
    FILE *file, *log;
    uint64_t size; /* in bytes */
    /* In a frame or under a fuzzer, the image is here. The second is NULL if it is read-only. */
    const uint8_t *memory;
    uint8_t *writable_memory;
} fsvet_device;

/* `log` is the file that {writes} names, or NULL. */
static inline fsvet_device fsvet_device_open(const char *image, bool writable, const char *log) {
    fsvet_device device = {NULL, NULL, 0, NULL, NULL};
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
           (!device->file || fseek(device->file, (long)offset, SEEK_SET) == 0);
}

/* Counts a call of this `kind`, and says whether fsvet wants it to fail. */
static inline bool fsvet_must_fail(const char *kind) {
    if (!fsvet_case.fault)
        fsvet_case.fault = getenv("FSVET_FAIL") ? getenv("FSVET_FAIL") : "-";
    if (fsvet_case.fault[0] != kind[0] || strncmp(fsvet_case.fault, kind, strlen(kind)) != 0 ||
        ++fsvet_case.calls != strtoul(fsvet_case.fault + strlen(kind), NULL, 10))
        return false;
    fsvet_complain("fsvet: fault");
    return true;
}

/* Offsets count from 0. Returns false if the bytes do not all lie on the device, or if it fails. */
static inline bool fsvet_device_read(fsvet_device *device, uint64_t offset, void *bytes,
                                     size_t length) {
    if (!fsvet_device_seek(device, offset, length))
        return false;
    if (fsvet_must_fail("read:")) {
        if (length > 0)
            memset(bytes, 0xA5, length); /* so that ignoring the result shows */
        return false;
    }
    if (length == 0)
        return true;
    if (device->file)
        return fread(bytes, 1, length, device->file) == length;
    memcpy(bytes, device->memory + offset, length);
    return true;
}

/* The whole image, for a reader. Nothing follows it, so a sanitizer sees a read past its end. */
static inline const uint8_t *fsvet_device_bytes(fsvet_device *device) {
    fsvet_require(!fsvet_must_fail("read:"), "cannot read the image");
    if (!device->file)
        return device->memory;
    size_t size = (size_t)device->size;
    uint8_t *bytes = (uint8_t *)fsvet_allocate(size, 1);
    bool has_read = fsvet_device_seek(device, 0, 0) && fread(bytes, 1, size, device->file) == size;
    fsvet_exit_unless(has_read, EXIT_FAILURE, "cannot read the image");
    return bytes;
}

/* One atomic write, so make one call for each sector. Returns false as fsvet_device_read does. */
static inline bool fsvet_device_write(fsvet_device *device, uint64_t offset, const void *bytes,
                                      size_t length) {
    if (!fsvet_device_seek(device, offset, length) || fsvet_must_fail("write:"))
        return false;
    if (length > 0 && device->writable_memory) {
        memcpy(device->writable_memory + offset, bytes, length);
    } else if (length > 0) {
        bool written = device->file && fwrite(bytes, 1, length, device->file) == length;
        fsvet_exit_unless(written, EXIT_FAILURE, "cannot write the image");
    }
    if (device->log) {
        /* In two parts, since the printf of newlib-nano has no %llu. */
        unsigned long high = (unsigned long)(offset / 1000000000);
        unsigned long low = (unsigned long)(offset % 1000000000);
        char start[64];
        snprintf(start, sizeof start, "write %.0lu%0*lu ", high, high > 0 ? 9 : 1, low);
        fsvet_send(device->log, "log", start, strlen(start));
        fsvet_send_word(device->log, "log", bytes, length);
        fsvet_send(device->log, "log", "\n", 1);
    }
    return true;
}

/* Waits for the writes so far. If you call it at all, writes between two calls have no order. */
static inline void fsvet_device_sync(fsvet_device *device) {
    if (device->log)
        fsvet_send_line(device->log, "log", "sync");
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

/* The next line, as it came, or NULL at the end of the input. */
static inline char *fsvet_next_line(void) {
    size_t length = 0;
    if (fsvet_case.roles && !fsvet_state.in) {
        const char *line = fsvet_case.input;
        length = strcspn(line, "\n");
        length += line[length] == '\n';
        fsvet_case.input += length;
        return length > 0 ? (char *)memcpy(fsvet_allocate(length + 1, 1), line, length) : NULL;
    }
    do {
        if (fsvet_state.line_capacity - length < 2) {
            size_t capacity = 2 * fsvet_state.line_capacity + 4096;
            char *line = (char *)realloc(fsvet_state.line, capacity);
            fsvet_exit_unless(line != NULL, EXIT_FAILURE, "out of memory");
            fsvet_state.line = line;
            fsvet_state.line_capacity = capacity;
        }
        size_t room = fsvet_state.line_capacity - length;
        if (!fgets(fsvet_state.line + length, room < INT_MAX ? (int)room : INT_MAX, fsvet_in()))
            break;
        length += strlen(fsvet_state.line + length);
    } while (length == 0 || fsvet_state.line[length - 1] != '\n');
    return length > 0 ? fsvet_state.line : NULL;
}

/* Decodes a word in place. `text` is `length` bytes long, and one more may be overwritten. */
FSVET_NO_COVERAGE static inline fsvet_word fsvet_decode(char *text, size_t length) {
    fsvet_word word = {text, 0};
    for (size_t i = 0; i < length;) {
        int byte = text[i++];
        if (byte == '%' && length - i >= 2) {
            int high = text[i++], low = text[i++];
            byte = ((high & 15) + (high > '9' ? 9 : 0)) * 16 + (low & 15) + (low > '9' ? 9 : 0);
        }
        text[word.length++] = (char)byte;
    }
    text[word.length] = '\0';
    return word;
}

/* Splits the next line into four words, of which the missing ones are empty. */
static inline bool fsvet_next_words(fsvet_word words[4]) {
    char *rest = fsvet_next_line();
    if (!rest)
        return false;
    for (int i = 0; i < 4; i++) {
        size_t length = strcspn(rest, i < 3 ? " \r\n" : "\r\n");
        bool has_more = rest[length] == ' ';
        words[i] = fsvet_decode(rest, length);
        rest[length] = '\0';
        rest += length + has_more;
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
        fsvet_send_line(device->log, "log", "done");
    const char *word = answer == FSVET_OK ? "ok" : answer == FSVET_FAIL ? "fail" : "unsupported";
    fsvet_send_line(fsvet_out(), "out", word);
}

/* Calls from a fuzzer, which come many times in one process. */

#ifdef __cplusplus
extern "C" {
#endif
/* Define either or both, with the two functions at the end. They return the exit status. */
int fsvet_read(const uint8_t *image, size_t size, FILE *listing);
int fsvet_drive(uint8_t *image, size_t size, FILE *operations, FILE *replies);
#ifdef __cplusplus
}
#endif

typedef void fsvet_role(fsvet_device *device);

/* C++ leaves by an exception, so that destructors run. */
#ifdef __cpp_exceptions
struct fsvet_early_exit {};

static inline void fsvet_leave(void) { throw fsvet_early_exit(); }

static inline void fsvet_enter(fsvet_role *role, fsvet_device *device) {
    try {
        role(device);
    } catch (const fsvet_early_exit &) {
    }
}
#else
static inline void fsvet_leave(void) { longjmp(*fsvet_state.caller, 1); }

static inline void fsvet_enter(fsvet_role *role, fsvet_device *device) {
    jmp_buf caller;
    fsvet_state.caller = &caller;
    if (setjmp(caller) == 0)
        role(device);
    fsvet_state.caller = NULL;
}
#endif

static inline int fsvet_run(fsvet_role *role, fsvet_device *device, FILE *in, FILE *out) {
    const fsvet_run_state outside = fsvet_state;
    const fsvet_run_state fresh = {in, out, fsvet_leave, NULL, EXIT_SUCCESS, NULL, NULL, 0};
    fsvet_state = fresh;
    fsvet_enter(role, device);
    const fsvet_run_state ended = fsvet_state;
    fsvet_state = outside;
    for (fsvet_allocation *each = ended.allocations, *next; each; each = next) {
        next = each->next;
        free(each->bytes);
        free(each);
    }
    free(ended.line);
    return ended.status;
}

/* The body of fsvet_read. It calls `list` on a device in memory. Meanwhile fsvet_list prints to
 * `listing`, and fsvet_require and its kin return from here, silently, instead of exiting. */
static inline int fsvet_run_reader(fsvet_role *list, const uint8_t *image, size_t size,
                                   FILE *listing) {
    fsvet_device device = {NULL, NULL, size, image, NULL};
    return fsvet_run(list, &device, NULL, listing);
}

/* Likewise the body of fsvet_drive. `serve` calls fsvet_next_operation and fsvet_reply. */
static inline int fsvet_run_driver(fsvet_role *serve, uint8_t *image, size_t size, FILE *operations,
                                   FILE *replies) {
    fsvet_device device = {NULL, NULL, size, image, image};
    return fsvet_run(serve, &device, operations, replies);
}

/* The whole program. A role that is NULL exits with 77. */

typedef struct fsvet_roles {
    fsvet_role *reader;
    void (*loader)(fsvet_device *device, const char *path); /* calls fsvet_print */
    void (*writer)(const char *image);                      /* calls fsvet_save */
    fsvet_role *formatter, *driver;
} fsvet_roles;

/* `argument` is a loader's path or a writer's image. */
static inline void fsvet_play(const fsvet_roles *roles, const char *role, fsvet_device *device,
                              const char *argument) {
    if (roles->reader && strcmp(role, "reader") == 0)
        roles->reader(device);
    else if (roles->loader && strcmp(role, "loader") == 0)
        roles->loader(device, argument);
    else if (roles->writer && strcmp(role, "writer") == 0)
        roles->writer(argument);
    else if (roles->formatter && strcmp(role, "formatter") == 0)
        roles->formatter(device);
    else if (roles->driver && strcmp(role, "driver") == 0)
        roles->driver(device);
    else
        fsvet_unsupported("the program does not have this role");
}

static inline void fsvet_play_frame(fsvet_device *device) {
    bool writes = strcmp(fsvet_case.role, "writer") == 0;
    fsvet_play(fsvet_case.roles, fsvet_case.role, device, writes ? "" : fsvet_case.input);
}

/* The next `length` bytes of a request, in a buffer of `size` bytes that the caller frees. */
static inline void *fsvet_receive(size_t length, size_t size) {
    void *bytes = malloc(size > 0 ? size : 1);
    bool has_read = bytes && fread(bytes, 1, length, stdin) == length;
    fsvet_exit_unless(has_read, EXIT_FAILURE, "cannot read the request");
    return bytes;
}

/* Speaks the framed protocol until the input ends, and returns the exit status. Meanwhile
 * fsvet_require and its kin end only the case. */
static inline int fsvet_serve(const fsvet_roles *roles) {
#ifdef _WIN32
    _setmode(0, 0x8000); /* _O_BINARY */
    _setmode(1, 0x8000);
#endif
    for (char line[128]; fflush(stdout) == 0 && fgets(line, sizeof line, stdin);) {
        char role[16], log[4], fault[32];
        unsigned long size, length;
        if (sscanf(line, "run %15s %lu %lu %3s %31s", role, &size, &length, log, fault) != 5) {
            puts("fsvet 1");
            continue;
        }
        /* Nothing follows the image, so a sanitizer sees a read past its end. */
        uint8_t *image = (uint8_t *)fsvet_receive(size, size);
        char *input = (char *)fsvet_receive(length, (size_t)length + 1);
        input[length] = '\0';
        bool changes = strcmp(role, "driver") == 0 || strcmp(role, "formatter") == 0;
        FILE *logged = strcmp(log, "log") == 0 ? stdout : NULL;
        fsvet_device device = {NULL, logged, size, image, changes ? image : NULL};
        const fsvet_case_state outside = fsvet_case, frame = {roles, role, input, fault, 0};
        fsvet_case = frame;
        int status = fsvet_run(fsvet_play_frame, &device, NULL, NULL);
        fsvet_send(stdout, "image", image, changes ? size : 0);
        printf("end %d\n", status);
        fsvet_case = outside;
        free(image);
        free(input);
    }
    return EXIT_SUCCESS;
}

/* A main for both protocols, with the commands below. */
static inline int fsvet_main(int argc, char **argv, const fsvet_roles *roles) {
    const char *usage = "usage: PROGRAM list|load|build|format|apply IMAGE [PATH|WRITES] | serve";
    const char *const commands[] = {"list", "load", "build", "format", "apply"};
    const char *const names[] = {"reader", "loader", "writer", "formatter", "driver"};
    if (argc == 2 && strcmp(argv[1], "serve") == 0)
        return fsvet_serve(roles);
    for (int i = 0; argc >= 3 && i < 5; i++) {
        if (strcmp(argv[1], commands[i]) != 0)
            continue;
        bool applies = strcmp(argv[1], "apply") == 0, formats = strcmp(argv[1], "format") == 0;
        if (strcmp(argv[1], "build") == 0) {
            fsvet_play(roles, names[i], NULL, argv[2]);
            return EXIT_SUCCESS;
        }
        fsvet_device device = fsvet_device_open(argv[2], applies || formats, applies ? argv[3] : 0);
        fsvet_play(roles, names[i], &device, argc > 3 ? argv[3] : "/init.lua");
        fsvet_device_close(&device);
        return EXIT_SUCCESS;
    }
    fsvet_complain(usage);
    return 2;
}

#endif
