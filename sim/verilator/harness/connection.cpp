#include "connection.h"

#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>

namespace mcnic {
namespace {

constexpr size_t kMaxRequestBytes = kMaxFrameBytes + 4;
constexpr size_t kReadBytes = 64 << 10;

bool try_again() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

Connection::~Connection() { close(fd_); }

void Connection::receive() {
    if (hung_up_ || has_message()) return;
    if (consumed_ > 0) std::memmove(input_.data(), input_.data() + consumed_, received_ - consumed_);
    received_ -= consumed_;
    consumed_ = 0;
    if (input_.size() < received_ + kReadBytes) input_.resize(received_ + kReadBytes);
    const ssize_t count = recv(fd_, &input_[received_], kReadBytes, MSG_DONTWAIT);
    if (count > 0) received_ += count;
    hung_up_ = count == 0 || (count < 0 && !try_again());
}

bool Connection::has_message() const {
    const size_t unread = received_ - consumed_;
    if (unread < kHeaderBytes) return false;
    const size_t length = load32(&input_[consumed_ + 4]);
    return length > kMaxRequestBytes || unread >= kHeaderBytes + length;
}

Connection::Message Connection::take_message() {
    const uint8_t* header = &input_[consumed_];
    const size_t length = load32(header + 4);
    if (length > kMaxRequestBytes) throw BadRequest("a request is too long");
    consumed_ += kHeaderBytes + length;
    return {static_cast<Request>(load32(header)), {header + kHeaderBytes, length}};
}

Bytes& Connection::begin_message(Event kind) {
    message_start_ = output_.size();
    append32(output_, static_cast<uint32_t>(kind));
    append32(output_, 0);
    return output_;
}

void Connection::end_message() {
    const uint32_t length = output_.size() - message_start_ - kHeaderBytes;
    std::memcpy(&output_[message_start_ + 4], &length, sizeof length);
}

void Connection::send(Event kind, std::initializer_list<uint32_t> words) {
    append(begin_message(kind), words.begin(), 4 * words.size());
    end_message();
}

void Connection::transmit() {
    if (output_.empty()) return;
    const ssize_t count = ::send(fd_, &output_[sent_], output_.size() - sent_, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (count > 0) sent_ += count;
    // A client that has gone needs no replies, but its posted writes still count.
    if (sent_ == output_.size() || (count < 0 && !try_again())) {
        output_.clear();
        sent_ = 0;
    }
}

short Connection::interest() const { return (has_message() ? 0 : POLLIN) | (output_.empty() ? 0 : POLLOUT); }

}  // namespace mcnic
