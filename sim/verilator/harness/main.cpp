// The simulator process. Its Go parent opens the socket and the TAP devices and
// passes them as NAME=VALUE arguments. It writes a line once it is ready, and
// exits when its standard input closes.

#include <sys/signalfd.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "server.h"

namespace {

const char* argument(char** argv, const std::string& name, const char* fallback) {
    const std::string prefix = name + "=";
    for (; *argv != nullptr; argv++) {
        if (std::strncmp(*argv, prefix.c_str(), prefix.size()) == 0) return *argv + prefix.size();
    }
    return fallback;
}

// An orderly exit on these signals leaves a complete trace.
int open_stop_signals() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, signal);
    sigprocmask(SIG_BLOCK, &signals, nullptr);
    return signalfd(-1, &signals, SFD_CLOEXEC);
}

}  // namespace

int main(int, char** argv) {
    using namespace mcnic;
    const auto number = [argv](const char* name) { return std::atoll(argument(argv, name, "-1")); };
    ServerOptions options;
    options.listener = number("listener");
    options.wire = number("wire");
    options.netdev = number("netdev");
    options.wall_time = std::string(argument(argv, "wall-time", "")) == "true";
    options.stop[0] = STDIN_FILENO;
    options.stop[1] = open_stop_signals();
    if (options.listener < 0 || number("warm-up") < 0) {
        std::fputs("this program is started by mcnic: run `mcnic sim`\n", stderr);
        return 2;
    }
    try {
        Card card(make_model(number("seed"), argument(argv, "trace", "")), number("warm-up"));
        Server server(card, options);
        std::puts("ready");
        std::fflush(stdout);
        // Nobody reads on; what the RTL prints goes with the errors.
        dup2(STDERR_FILENO, STDOUT_FILENO);
        server.run();
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
    return 0;
}
