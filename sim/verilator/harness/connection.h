// Buffered, non-blocking messages on one client's socket.
#pragma once

#include "protocol.h"

namespace mcnic {

class Connection {
  public:
    explicit Connection(int fd) : fd_(fd) {}
    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;
    ~Connection();

    struct Message {
        Request kind;
        Payload payload;  // valid until the next receive()
    };
    // Reads what has arrived.
    void receive();
    bool has_message() const;
    Message take_message();

    // Appending to the result fills the message, until end_message().
    Bytes& begin_message(Event kind);
    void end_message();
    void send(Event kind, std::initializer_list<uint32_t> words = {});
    // Writes what the socket will take.
    void transmit();

    int fd() const { return fd_; }
    // The poll events to wait for.
    short interest() const;
    // A client that does not read its replies gets no more of them.
    bool congested() const { return output_.size() - sent_ > kCongestedBytes; }
    bool hung_up() const { return hung_up_; }

  private:
    static constexpr size_t kCongestedBytes = 1 << 20;

    int fd_;
    Bytes input_, output_;
    size_t received_ = 0, consumed_ = 0, sent_ = 0, message_start_ = 0;
    bool hung_up_ = false;
};

}  // namespace mcnic
