// Carries out one client's requests on the card.
#pragma once

#include "card.h"
#include "connection.h"

namespace mcnic {

class Session {
  public:
    Session(Card& card, int fd);
    ~Session();

    // Serves requests until they run out, one has to wait for the clock, or
    // others deserve a turn. can_settle is false while any client's frames are held.
    void serve(bool can_settle);
    // Answers the request that waits for the clock, if its time has come.
    void poll_wait();
    void poll_interrupt();
    void report_fault(const char* text);

    bool runnable() const { return !waiting() && !connection.congested() && connection.has_message(); }
    bool waiting() const { return wait_ != Wait::kNone; }
    bool wait_is_over() const;
    bool finished() const { return rejected_ || (connection.hung_up() && !connection.has_message()); }
    // Between a push and the end of its collect, the clock runs only on request.
    bool holds_frames() const { return holds_frames_; }
    bool observes() const { return observes_; }

    Connection connection;

  private:
    enum class Wait { kNone, kInputTaken, kQuiet, kClocks, kTicks };

    void execute(Request kind, Payload payload);
    void read(Payload payload);
    void write(Payload payload, bool strobed);
    void push(Payload payload);
    void hold_frames();
    void observe();
    void settle();
    void stop_repeating();
    uint32_t checked_offset(uint32_t offset, size_t words) const;

    Card& card_;
    size_t port_ = 0;
    Wait wait_ = Wait::kNone;
    uint64_t wake_clock_ = 0;
    bool can_settle_ = true, holds_frames_ = false, observes_ = false, armed_ = false, rejected_ = false;
};

}  // namespace mcnic
