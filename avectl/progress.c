#include <sys/types.h>
#include <sys/stat.h>
#include <sys/time.h>

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>

#include "avectl/progress.h"
#include "common/util/clock.h"

#define TICK (100 * MILLISECOND)
#define UNKNOWN (-1)

/* The columns of "\rreading    [####    ]  50%    3 s". */
#define NAME_WIDTH 10
#define BAR_WIDTH 40
#define BAR_AT (1 + NAME_WIDTH + 2)
#define PERCENT_AT (BAR_AT + BAR_WIDTH + 5)
#define SECONDS_AT (PERCENT_AT + 7)
#define LINE_LEN (SECONDS_AT + 1)

static const char *_Atomic step;
static volatile sig_atomic_t percent, active, paused, shown;
static int64_t begun; /* not changed once the timer runs */

/* The signal handler cannot use snprintf(3). */
static void
put_number(char *end, int64_t n)
{
	do
		*--end = (char)('0' + n % 10);
	while ((n /= 10) > 0);
}

static void
put_line(const char *line, size_t len)
{
	if (write(STDERR_FILENO, line, len) == -1)
		active = false;
}

static void
draw(void)
{
	int64_t elapsed = clock_now() - begun;
	const char *what = step;
	char line[LINE_LEN];
	int part = percent;

	if (what == NULL)
		return;
	memset(line, ' ', sizeof(line));
	line[0] = '\r';
	memcpy(line + 1, what, strnlen(what, NAME_WIDTH));
	line[BAR_AT - 1] = '[';
	line[BAR_AT + BAR_WIDTH] = ']';
	if (part == UNKNOWN)
		line[BAR_AT + elapsed / TICK % BAR_WIDTH] = '#';
	else {
		memset(line + BAR_AT, '#', (size_t)(part * BAR_WIDTH / 100));
		put_number(line + PERCENT_AT, part);
		line[PERCENT_AT] = '%';
	}
	put_number(line + SECONDS_AT - 1, MINIMUM(elapsed / SECOND, 9999));
	line[SECONDS_AT] = 's';
	shown = true;
	put_line(line, sizeof(line));
}

static void
on_tick(int number)
{
	int saved = errno;

	if (active && !paused && (shown || clock_now() - begun >= SECOND))
		draw();
	errno = saved;
}

static bool
watched(void)
{
	struct stat st;

	return isatty(STDERR_FILENO) && fd_stat(STDOUT_FILENO, &st) == 0 &&
	    !S_ISFIFO(st.st_mode) && !S_ISSOCK(st.st_mode);
}

void
progress_begin(void)
{
	const struct itimerval timer = { { 0, TICK }, { 0, TICK } };
	struct sigaction action = { .sa_flags = SA_RESTART };

	action.sa_handler = on_tick;
	sigemptyset(&action.sa_mask);
	begun = clock_now();
	active = watched() && sigaction(SIGALRM, &action, NULL) == 0 &&
	    setitimer(ITIMER_REAL, &timer, NULL) == 0;
}

void
progress_step(const char *what, uint64_t done, uint64_t total)
{
	percent = total == 0 ?
	    UNKNOWN :
	    (int)((double)MINIMUM(done, total) * 100 / (double)total);
	step = what;
}

void
progress_reading(const char *path)
{
	bool typed = strcmp(path, "-") == 0 && isatty(STDIN_FILENO);

	progress_step(typed ? NULL : "reading", 0, 0);
}

void
progress_show_now(void)
{
	if (!active || paused || shown)
		return;
	paused = true;
	draw();
	paused = false;
}

void
progress_pause(void)
{
	char line[LINE_LEN + 1];
	int saved = errno;

	paused = true;
	if (!shown)
		return;
	memset(line, ' ', sizeof(line));
	line[0] = line[LINE_LEN] = '\r';
	put_line(line, sizeof(line));
	shown = false;
	errno = saved;
}

void
progress_resume(void)
{
	paused = false;
}

void
progress_end(void)
{
	progress_pause();
	active = false;
}
