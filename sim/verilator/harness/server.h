// The event loop: shares the card's clock between clients, TAP devices and wall
// time, and sleeps when none of them needs it.
#pragma once

#include <poll.h>

#include <chrono>
#include <list>

#include "session.h"

namespace mcnic {

struct ServerOptions {
    int listener = -1;
    int stop[2] = {-1, -1};  // the loop ends when either becomes readable
    int wire = -1, netdev = -1;
    bool wall_time = true;
};

class Server {
  public:
    Server(Card& card, const ServerOptions& options);

    // Returns when told to stop. On a fault it tells every client, then throws it.
    void run();

  private:
    using Clock = std::chrono::steady_clock;

    bool wait_for_events();
    int poll_timeout_ms() const;
    void accept_clients();
    void count_wall_time();
    void read_tap(Direction direction);
    void serve_clients();
    void run_clock();
    void answer_clients();
    bool frames_held() const;
    bool clock_wanted() const;
    bool any_session(bool (Session::*is)() const) const {
        return std::any_of(sessions_.begin(), sessions_.end(), [is](const Session& session) { return (session.*is)(); });
    }
    bool has_taps() const { return options_.wire >= 0 || options_.netdev >= 0; }

    Card& card_;
    ServerOptions options_;
    int taps_[kDirections];  // where each direction's input comes from; -1 for none
    std::list<Session> sessions_;
    std::vector<pollfd> polled_;
    Clock::time_point counted_until_ = Clock::now(), last_sign_of_life_ = Clock::now();
};

}  // namespace mcnic
