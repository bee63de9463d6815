/* Stands in for the ssh-agent of Windows. It takes one request from each client of the named pipe that is its
 * argument, and passes it on through standard output and standard input, where a real agent is. */
#include <windows.h>

static BYTE message[256 * 1024];

static BOOL read_all(HANDLE from, BYTE *into, DWORD size)
{
    for (DWORD done = 0, count; done < size; done += count) {
        if (!ReadFile(from, into + done, size - done, &count, NULL) || count == 0)
            return FALSE;
    }
    return TRUE;
}

static BOOL pass_message(HANDLE from, HANDLE to)
{
    if (!read_all(from, message, 4))
        return FALSE;
    DWORD size = (DWORD)message[0] << 24 | message[1] << 16 | message[2] << 8 | message[3];
    DWORD count;
    return size <= sizeof message - 4 && read_all(from, message + 4, size)
        && WriteFile(to, message, size + 4, &count, NULL);
}

int main(int count, char **arguments)
{
    if (count != 2)
        return 2;
    HANDLE pipe = CreateNamedPipeA(arguments[1], PIPE_ACCESS_DUPLEX, PIPE_TYPE_BYTE, 1, 4096, 4096, 0, NULL);
    DWORD written;
    if (pipe == INVALID_HANDLE_VALUE || !WriteFile(GetStdHandle(STD_ERROR_HANDLE), "ready\n", 6, &written, NULL))
        return 1;
    for (;;) {
        ConnectNamedPipe(pipe, NULL);
        if (pass_message(pipe, GetStdHandle(STD_OUTPUT_HANDLE)))
            pass_message(GetStdHandle(STD_INPUT_HANDLE), pipe);
        FlushFileBuffers(pipe);
        DisconnectNamedPipe(pipe);
        /* The client's next request finds the pipe busy, as it may on Windows. */
        Sleep(500);
    }
}
