/* Preloaded into the server, this plays a bad disk. Files in the folder DISK_CONTROL steer it:
 *
 *   fail    while it exists, a sync fails
 *   hold    while it exists, a sync waits, and `held` is created
 *   pass    lets one waiting sync go on, which removes it and `held`
 *   slow    while it exists, files are written at 100 MB a second
 *   synced  gets a line for each sync that succeeds: the bytes that are now safe, and the path
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static const char *control_path(const char *name) {
    static __thread char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", getenv("DISK_CONTROL"), name);
    return path;
}

static int open_control(const char *name, int flags) {
    return open(control_path(name), flags | O_CLOEXEC, 0600);
}

static int has_control(const char *name, int flags) {
    int file = open_control(name, flags);
    return file >= 0 && close(file) == 0;
}

static void note_synced(int file, long long size) {
    char link[64], path[PATH_MAX] = "", line[PATH_MAX + 32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) < 0) abort();
    int notes = open_control("synced", O_WRONLY | O_APPEND | O_CREAT);
    syscall(SYS_write, notes, line, snprintf(line, sizeof line, "%lld %s\n", size, path));
    close(notes);
}

static int steered_sync(long call, int file) {
    struct stat before;
    if (fstat(file, &before) != 0) return -1;
    while (has_control("hold", O_RDONLY)) {
        if (has_control("pass", O_RDONLY)) {
            unlink(control_path("held"));
            if (unlink(control_path("pass")) == 0) break;
        }
        has_control("held", O_WRONLY | O_CREAT);
        usleep(1000);
    }
    if (has_control("fail", O_RDONLY)) {
        errno = EIO;
        return -1;
    }
    if (syscall(call, file) != 0) return -1;
    note_synced(file, before.st_size);
    return 0;
}

int fsync(int file) { return steered_sync(SYS_fsync, file); }

int fdatasync(int file) { return steered_sync(SYS_fdatasync, file); }

ssize_t write(int file, const void *bytes, size_t count) {
    struct stat status;
    if (fstat(file, &status) == 0 && S_ISREG(status.st_mode) && has_control("slow", O_RDONLY))
        usleep(count / 100);
    return syscall(SYS_write, file, bytes, count);
}
