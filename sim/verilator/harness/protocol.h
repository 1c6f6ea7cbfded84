// The socket protocol; ../protocol.go is its other half. A message is a 32-bit
// kind, a 32-bit length and that many bytes, all little-endian.
#pragma once

#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <vector>

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "messages and signals are copied as bytes");

namespace mcnic {

using Bytes = std::vector<uint8_t>;

constexpr uint32_t kProtocolMagic = 0x6d697363;
constexpr uint32_t kProtocolVersion = 1;
constexpr size_t kHeaderBytes = 8;
constexpr size_t kMaxBurstWords = 4096;
constexpr size_t kMaxFrameBytes = 256 << 10;
constexpr size_t kMaxQueueBytes = 256 << 20;

// Each line gives a request's 32-bit fields and, after the arrow, its reply's.
// A request with no arrow is posted.
enum class Request : uint32_t {
    kWrite = 1,       // offset, value
    kRead,            // offset, count -> words
    kSync,            // -> nothing
    kWriteStrobed,    // offset, value, strobes -> okay
    kFrame,           // direction << 16 | tuser, then the frame's bytes
    kRepeat,          // the frames that follow go round until kCollect
    kCollect,         // more -> for each direction, what Path::report writes
    kPace,            // seed, idle chance, back-pressure chance (of 2^32) -> nothing
    kStep,            // clocks -> nothing
    kAdvanceTime,     // milliseconds -> nothing
    kReset,           // -> nothing
    kInterruptLevel,  // -> level
    kArmInterrupt,    // asks for one Event::kInterrupt
    kSelectPort,      // port
};

enum class Event : uint32_t {
    kHello = 1,  // magic, version, size of the register space, ports
    kReply,      // in the order of the requests
    kInterrupt,
    kBusy,   // a sign of life during a long request
    kFault,  // text; the simulator then exits
};

// The core broke a rule, or the simulator cannot go on.
struct Fault : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// A client broke the protocol; only its connection ends.
struct BadRequest : std::runtime_error {
    using std::runtime_error::runtime_error;
};

inline void append(Bytes& to, const void* data, size_t size) {
    const auto* bytes = static_cast<const uint8_t*>(data);
    to.insert(to.end(), bytes, bytes + size);
}

inline void append32(Bytes& to, uint32_t value) { append(to, &value, sizeof value); }

inline uint32_t load32(const uint8_t* from) {
    uint32_t value;
    std::memcpy(&value, from, sizeof value);
    return value;
}

// The unread part of a request.
struct Payload {
    const uint8_t* data;
    size_t size;

    uint32_t next() {
        if (size < 4) throw BadRequest("a request is cut short");
        data += 4;
        size -= 4;
        return load32(data - 4);
    }
};

}  // namespace mcnic
