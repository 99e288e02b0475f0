/* Prints a line for each MessagePack item on standard input: its canonical text, or "!code". */
#include "protocol/encode.h"
#include "protocol/frame.h"
#include "read_all.h"

#include <stdlib.h>

int main(void) {
    AUTO_BUFFER(input);
    read_all(&input, stdin);
    for (struct slice rest = buffer_slice(&input); rest.size > 0;) {
        struct framer framer = {0};
        if (framer_scan(&framer, rest, SIZE_MAX) != FRAME_COMPLETE) {
            return EXIT_FAILURE;
        }
        AUTO_BUFFER(text);
        struct fault fault;
        if (encode_native(&text, rest.data, &fault)) {
            printf("%.*s\n", (int)text.size, text.data);
        } else {
            printf("!%s\n", fault_code_name(fault.code));
        }
        rest = (struct slice){rest.data + framer.size, rest.size - framer.size};
    }
    return EXIT_SUCCESS;
}
