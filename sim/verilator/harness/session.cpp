#include "session.h"

namespace mcnic {
namespace {

constexpr uint64_t kTurnClocks = 4096;
constexpr uint64_t kLongestSettleClocks = 70000;  // enough for the largest tables to clear
constexpr uint32_t kAllStrobes = 0xf;

}  // namespace

Session::Session(Card& card, int fd) : connection(fd), card_(card) {
    connection.send(Event::kHello, {kProtocolMagic, kProtocolVersion, card.register_bytes(), static_cast<uint32_t>(card.ports())});
}

Session::~Session() {
    if (holds_frames_) stop_repeating();
}

void Session::serve(bool can_settle) {
    can_settle_ = can_settle;
    const uint64_t turn_end = card_.clocks() + kTurnClocks;
    try {
        while (runnable() && card_.clocks() < turn_end) {
            const auto [kind, payload] = connection.take_message();
            execute(kind, payload);
        }
    } catch (const BadRequest& error) {
        report_fault((std::string("it closed this connection because ") + error.what()).c_str());
        rejected_ = true;
    }
}

void Session::execute(Request kind, Payload payload) {
    switch (kind) {
        case Request::kWrite: return write(payload, false);
        case Request::kWriteStrobed: return write(payload, true);
        case Request::kRead: return read(payload);
        case Request::kSync: return connection.send(Event::kReply);
        case Request::kFrame: return push(payload);
        case Request::kRepeat:
            hold_frames();
            for (const size_t direction : {kRx, kTx}) card_.path(port_, direction).source.start_repeating();
            return;
        case Request::kCollect:
            wait_ = payload.next() ? Wait::kInputTaken : Wait::kQuiet;
            observe();
            return stop_repeating();
        case Request::kPace: {
            const uint32_t seed = payload.next();
            card_.pace({payload.next(), payload.next()}, seed);
            return connection.send(Event::kReply);
        }
        case Request::kStep:
            wake_clock_ = card_.clocks() + payload.next();
            wait_ = Wait::kClocks;
            return;
        case Request::kAdvanceTime:
            card_.add_milliseconds(payload.next());
            wait_ = Wait::kTicks;
            return;
        case Request::kReset:
            card_.reset();
            return connection.send(Event::kReply);
        case Request::kInterruptLevel:
            settle();
            return connection.send(Event::kReply, {card_.irq()});
        case Request::kArmInterrupt:
            settle();
            armed_ = true;
            return;
        case Request::kSelectPort: {
            const uint32_t port = payload.next();
            if (port >= card_.ports()) throw BadRequest("there is no such port");
            port_ = port;
            return;
        }
    }
    throw BadRequest("a request is of an unknown kind");
}

void Session::read(Payload payload) {
    const uint32_t first = payload.next(), count = payload.next();
    uint32_t offset = checked_offset(first, count);
    // The words are gathered first, so that a fault does not leave half a reply.
    uint32_t words[kMaxBurstWords];
    for (uint32_t i = 0; i < count; i++, offset += 4) words[i] = card_.read(offset);
    append(connection.begin_message(Event::kReply), words, 4 * count);
    connection.end_message();
}

void Session::write(Payload payload, bool strobed) {
    const uint32_t offset = checked_offset(payload.next(), 1), value = payload.next();
    const bool okay = card_.write(offset, value, strobed ? payload.next() : kAllStrobes);
    if (strobed) return connection.send(Event::kReply, {okay});
    if (!okay) throw Fault("a whole-word register write got an error response");
}

uint32_t Session::checked_offset(uint32_t offset, size_t words) const {
    if (offset % 4 != 0 || words > kMaxBurstWords || offset + 4 * uint64_t{words} > card_.register_bytes()) {
        throw BadRequest("a register access is misaligned or out of range");
    }
    return offset;
}

void Session::push(Payload payload) {
    const uint32_t sideband = payload.next(), direction = sideband >> 16;
    if (direction >= kDirections) throw BadRequest("a frame has no direction");
    hold_frames();
    card_.path(port_, direction).source.push(payload.data, payload.size, static_cast<uint16_t>(sideband));
    card_.expect_activity(port_);
}

void Session::hold_frames() {
    if (holds_frames_) return;
    // A run starts from rest, so the same requests give the same clocks every time.
    settle();
    card_.restart_pacing();
    observe();
    holds_frames_ = true;
}

void Session::observe() {
    observes_ = true;
    for (Path& path : card_.paths()) path.keep_output = true;
}

void Session::settle() {
    if (!can_settle_ || holds_frames_) return;
    for (uint64_t clocks = 0; !card_.quiet() && clocks < kLongestSettleClocks; clocks++) card_.clock();
}

void Session::stop_repeating() {
    for (const size_t direction : {kRx, kTx}) card_.path(port_, direction).source.stop_repeating();
}

bool Session::wait_is_over() const {
    switch (wait_) {
        case Wait::kNone: return false;
        case Wait::kInputTaken: return card_.path(port_, kRx).source.empty() && card_.path(port_, kTx).source.empty();
        case Wait::kQuiet: return card_.quiet(port_);
        case Wait::kClocks: return card_.clocks() >= wake_clock_;
        case Wait::kTicks: return card_.ticks_delivered();
    }
    return false;
}

void Session::poll_wait() {
    if (!wait_is_over()) return;
    Bytes& reply = connection.begin_message(Event::kReply);
    if (wait_ == Wait::kInputTaken || wait_ == Wait::kQuiet) {
        const bool more = wait_ == Wait::kInputTaken;
        for (const size_t direction : {kRx, kTx}) card_.path(port_, direction).report(reply, more);
        holds_frames_ = holds_frames_ && more;
    }
    connection.end_message();
    wait_ = Wait::kNone;
}

void Session::poll_interrupt() {
    if (!armed_ || !card_.irq()) return;
    armed_ = false;
    connection.send(Event::kInterrupt);
}

void Session::report_fault(const char* text) {
    append(connection.begin_message(Event::kFault), text, std::strlen(text));
    connection.end_message();
    connection.transmit();
}

}  // namespace mcnic
