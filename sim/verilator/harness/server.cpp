#include "server.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>

namespace mcnic {
namespace {

constexpr int kWakeMs = 50;  // how late the watchdog's interrupt may be
constexpr uint64_t kSliceClocks = 2048;
constexpr size_t kTapBatchBytes = 64 << 10;
constexpr size_t kMaxClients = 512;

// The fixed entries of the poll set; clients follow.
enum Polled { kStop0, kStop1, kListener, kTapRx, kTapTx, kFirstClient };

}  // namespace

Server::Server(Card& card, const ServerOptions& options) : card_(card), options_(options), taps_{options.wire, options.netdev} {
    for (const int fd : {options.listener, options.wire, options.netdev}) {
        if (fd >= 0) fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
    }
    card.path(0, kRx).tap = options.netdev;
    card.path(0, kTx).tap = options.wire;
    for (Path& path : card.paths()) path.keep_output = !has_taps();
}

void Server::run() {
    try {
        while (wait_for_events()) {
            count_wall_time();
            for (const Direction direction : {kRx, kTx}) read_tap(direction);
            serve_clients();
            run_clock();
            answer_clients();
        }
    } catch (const Fault& fault) {
        const std::string text = "fault at clock " + std::to_string(card_.clocks()) + ": " + fault.what();
        for (Session& session : sessions_) session.report_fault(text.c_str());
        throw Fault(text);
    }
}

bool Server::wait_for_events() {
    polled_.clear();
    for (const int fd : {options_.stop[0], options_.stop[1], options_.listener, taps_[kRx], taps_[kTx]}) {
        polled_.push_back({fd, POLLIN, 0});
    }
    for (const Session& session : sessions_) polled_.push_back({session.connection.fd(), session.connection.interest(), 0});
    if (poll(polled_.data(), polled_.size(), poll_timeout_ms()) < 0 && errno != EINTR) {
        throw Fault(std::string("poll: ") + std::strerror(errno));
    }
    size_t index = kFirstClient;
    for (Session& session : sessions_) {
        if (polled_[index++].revents & ~POLLOUT) session.connection.receive();
    }
    if (polled_[kListener].revents) accept_clients();
    return !polled_[kStop0].revents && !polled_[kStop1].revents;
}

int Server::poll_timeout_ms() const {
    if (clock_wanted() || any_session(&Session::runnable)) return 0;
    return options_.wall_time ? kWakeMs : -1;
}

void Server::accept_clients() {
    for (int fd; (fd = accept4(options_.listener, nullptr, nullptr, SOCK_CLOEXEC)) >= 0;) {
        if (sessions_.size() < kMaxClients) {
            sessions_.emplace_back(card_, fd);
        } else {
            close(fd);
        }
    }
}

// The time that passed asleep reaches the watchdog before whatever woke us.
void Server::count_wall_time() {
    if (!options_.wall_time) return;
    const auto elapsed = std::chrono::duration_cast<std::chrono::milliseconds>(Clock::now() - counted_until_);
    if (elapsed.count() == 0) return;
    counted_until_ += elapsed;
    card_.add_milliseconds(elapsed.count());
    if (frames_held()) return;
    for (uint64_t clocks = 0; !card_.ticks_delivered() && clocks < kSliceClocks; clocks++) card_.clock();
}

void Server::read_tap(Direction direction) {
    Source& source = card_.path(0, direction).source;
    // Frames wait in the kernel's queue until the core has taken the last batch.
    if (!polled_[kTapRx + direction].revents || !source.empty()) return;
    static uint8_t frame[kMaxFrameBytes];
    for (size_t total = 0; total < kTapBatchBytes;) {
        const ssize_t size = read(taps_[direction], frame, sizeof frame);
        if (size < 0 && errno == EBADFD) taps_[direction] = -1;  // the device was deleted: an unplugged cable
        if (size <= 0) return;
        source.push(frame, size, 0);
        card_.expect_activity(0);
        total += size;
    }
}

void Server::serve_clients() {
    for (Session& session : sessions_) {
        if (!session.runnable()) continue;
        session.serve(!any_session(&Session::holds_frames));
        session.connection.transmit();
    }
}

void Server::run_clock() {
    // Stopping on the very clock keeps Step exact and batches free of gaps.
    for (uint64_t clocks = 0; clocks < kSliceClocks && clock_wanted(); clocks++) {
        if (any_session(&Session::wait_is_over)) return;
        card_.clock();
    }
}

void Server::answer_clients() {
    const bool sign_of_life_due = Clock::now() - last_sign_of_life_ > std::chrono::seconds(1);
    if (sign_of_life_due) last_sign_of_life_ = Clock::now();
    for (Session& session : sessions_) {
        session.poll_wait();
        session.poll_interrupt();
        if (sign_of_life_due && (session.waiting() || session.runnable()) && !session.connection.congested()) {
            session.connection.send(Event::kBusy);
        }
        session.connection.transmit();
    }
    sessions_.remove_if([](const Session& session) { return session.finished(); });
    // With TAP devices the card may run for days; nobody wants all that it passed.
    if (has_taps() && !any_session(&Session::observes)) {
        for (Path& path : card_.paths()) path.keep_output = false, path.forget();
    }
}

bool Server::frames_held() const { return !has_taps() && any_session(&Session::holds_frames); }

bool Server::clock_wanted() const {
    if (any_session(&Session::waiting)) return true;
    return !frames_held() && !(card_.quiet() && card_.ticks_delivered());
}

}  // namespace mcnic
