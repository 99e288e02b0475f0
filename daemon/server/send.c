#include "daemon/server/send.h"

#include <errno.h>
#include <sys/socket.h>

enum {
    MOST_VECTORS = 256
};

struct sent send_queued(int fd, struct output *output) {
    struct sent sent = {0};
    while (sent.error == 0 && output_size(output) > 0) {
        struct iovec vectors[MOST_VECTORS];
        struct msghdr message = {.msg_iov = vectors};
        message.msg_iovlen = output_gather(output, vectors, MOST_VECTORS);
        ssize_t size = sendmsg(fd, &message, MSG_NOSIGNAL);
        if (size >= 0) {
            output_consume(output, (size_t)size);
            sent.bytes += (size_t)size;
        } else if (errno == EAGAIN) {
            break;
        } else if (errno != EINTR) {
            sent.error = errno;
        }
    }
    return sent;
}
