#include "client/cli/screen.h"

#include "client/cli/text.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define ALTERNATE_SCREEN_WITHOUT_CURSOR "\033[?1049h\033[?25l"
#define NORMAL_SCREEN_WITH_CURSOR "\033[?25h\033[?1049l"
#define CLEAR_LINE "\033[%zu;1H\033[2K"

static void take_terminal(struct screen *screen) {
    screen->has_keyboard = tcgetattr(STDIN_FILENO, &screen->earlier_mode) == 0;
    if (screen->has_keyboard) {
        struct termios mode = screen->earlier_mode;
        mode.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        mode.c_cc[VMIN] = 1;
        tcsetattr(STDIN_FILENO, TCSANOW, &mode);
    }
    dprintf(STDOUT_FILENO, ALTERNATE_SCREEN_WITHOUT_CURSOR);
}

static void return_terminal(const struct screen *screen) {
    dprintf(STDOUT_FILENO, NORMAL_SCREEN_WITH_CURSOR);
    if (screen->has_keyboard) {
        tcsetattr(STDIN_FILENO, TCSANOW, &screen->earlier_mode);
    }
}

bool screen_open(struct screen *screen) {
    const char *kind = getenv("TERM");
    if (!isatty(STDOUT_FILENO) || !kind || strcmp(kind, "dumb") == 0) {
        return false;
    }
    static const int HANDLED[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
    sigset_t handled;
    sigemptyset(&handled);
    for (size_t i = 0; i < COUNT_OF(HANDLED); i++) {
        sigaddset(&handled, HANDLED[i]);
    }
    screen->signals = signalfd(-1, &handled, SFD_CLOEXEC);
    if (screen->signals < 0) {
        return false;
    }
    sigprocmask(SIG_BLOCK, &handled, &screen->earlier_mask);
    take_terminal(screen);
    return true;
}

void screen_close(struct screen *screen) {
    return_terminal(screen);
    close(screen->signals);
    sigprocmask(SIG_SETMASK, &screen->earlier_mask, NULL);
}

void screen_append_frame(struct buffer *out, struct slice lines) {
    struct screen_size size = text_screen_size();
    for (size_t row = 1; row <= size.rows && size.rows != SIZE_MAX; row++) {
        buffer_printf(out, CLEAR_LINE, row);
        struct slice line;
        if (text_split(&lines, '\n', &line)) {
            text_append_clipped(out, line, size.columns);
        }
    }
}

bool screen_wait(struct screen *screen, int milliseconds) {
    struct pollfd sources[] = {{.fd = screen->signals, .events = POLLIN},
                               {.fd = screen->has_keyboard ? STDIN_FILENO : -1, .events = POLLIN}};
    poll(sources, COUNT_OF(sources), milliseconds);
    struct signalfd_siginfo caught;
    if (sources[0].revents && read(screen->signals, &caught, sizeof caught) > 0) {
        if (caught.ssi_signo == SIGTSTP) {
            return_terminal(screen);
            raise(SIGSTOP);
            take_terminal(screen);
        }
        return caught.ssi_signo == SIGTSTP || caught.ssi_signo == SIGWINCH;
    }
    char keys[64];
    ssize_t count = sources[1].revents ? read(STDIN_FILENO, keys, sizeof keys) : 0;
    return !sources[1].revents || (count > 0 && !memchr(keys, 'q', (size_t)count));
}
