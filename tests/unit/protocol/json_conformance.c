/* Runs JSONTestSuite's parsing cases from a folder: `y_` must be accepted and `n_` refused. */
#include "protocol/encode.h"
#include "read_all.h"

#include <glob.h>
#include <stdlib.h>

enum {
    EXIT_SKIPPED = 77
};

static bool conforms(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) {
        return false;
    }
    AUTO_BUFFER(text);
    read_all(&text, file);
    fclose(file);

    AUTO_BUFFER(once);
    AUTO_BUFFER(twice);
    struct fault fault;
    bool accepted = encode_json(&once, buffer_slice(&text), &fault);
    if (basename(path)[0] == 'n') {
        return !accepted && strstr(fault.message, " at line ");
    }
    return accepted && encode_json(&twice, buffer_slice(&once), &fault) &&
           slice_equals(buffer_slice(&once), buffer_slice(&twice));
}

int main(int argc, char **argv) {
    AUTO_BUFFER(pattern);
    buffer_printf(&pattern, "%s/[yn]_*.json", argv[argc - 1]);
    glob_t cases;
    if (glob(pattern.data, 0, NULL, &cases) != 0) {
        printf("skipped: no cases in %s\n", argv[argc - 1]);
        return EXIT_SKIPPED;
    }
    size_t failed = 0;
    for (size_t i = 0; i < cases.gl_pathc; i++) {
        if (!conforms(cases.gl_pathv[i])) {
            printf("wrong: %s\n", cases.gl_pathv[i]);
            failed++;
        }
    }
    printf("%zu of %zu cases conform\n", cases.gl_pathc - failed, cases.gl_pathc);
    globfree(&cases);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
