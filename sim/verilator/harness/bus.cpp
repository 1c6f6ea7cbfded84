#include "bus.h"

#include "protocol.h"

namespace mcnic {

BusMaster::BusMaster(const BusSignals& s)
    : write_address_{s.awvalid, s.awready, s.awaddr, s.awprot},
      write_data_{s.wvalid, s.wready, s.wdata, s.wstrb},
      read_address_{s.arvalid, s.arready, s.araddr, s.arprot},
      written_{"B", s.bvalid, s.bready, s.bresp, Signal()},
      read_{"R", s.rvalid, s.rready, s.rresp, s.rdata} {}

void BusMaster::pace(const Pacing& pacing, Random& seeds) {
    idles_ = Pauses(pacing.idle, seeds.next());
    backpressure_ = Pauses(pacing.backpressure, seeds.next());
    junk_ = Random(seeds.next());
}

void BusMaster::start_read(uint32_t address) {
    read_address_.start(address, 0);
    read_.expected = true;
}

void BusMaster::start_write(uint32_t address, uint32_t data, uint32_t strobes) {
    write_address_.start(address, 0);
    write_data_.start(data, strobes);
    written_.expected = true;
}

void BusMaster::drive() {
    if (resting_ && !busy()) return;
    resting_ = !busy();
    for (RequestChannel* channel : {&write_address_, &write_data_, &read_address_}) channel->drive(idles_, junk_);
    for (ResponseChannel* channel : {&written_, &read_}) channel->ready.set(!backpressure_.pause());
}

void BusMaster::sample() {
    // Responses first: one may not come in the same clock as its request.
    written_.sample(write_address_.pending || write_data_.pending);
    read_.sample(read_address_.pending);
    for (RequestChannel* channel : {&write_address_, &write_data_, &read_address_}) channel->sample();
}

void BusMaster::RequestChannel::start(uint32_t new_payload, uint32_t new_qualifier) {
    payload_value = new_payload;
    qualifier_value = new_qualifier;
    pending = true;
}

void BusMaster::RequestChannel::drive(Pauses& idles, Random& junk) {
    offered = offered || (pending && !idles.pause());
    if (!offered && !valid_level) return;
    payload.set(offered ? payload_value : junk.next());
    qualifier.set(offered ? qualifier_value : junk.next());
    valid.set(valid_level = offered);
}

void BusMaster::RequestChannel::sample() {
    if (offered && ready.get()) pending = offered = false;
}

void BusMaster::ResponseChannel::sample(bool request_pending) {
    const auto fault = [this](const char* rule) { return Fault(std::string("on the AXI4-Lite ") + name + " channel, " + rule); };
    if (!valid.get()) {
        if (refused) throw fault("valid fell before ready");
        return;
    }
    if (!expected || request_pending) throw fault("a response came before its request");
    const uint32_t new_status = status_signal.get(), new_data = data_signal.bound() ? data_signal.get() : 0;
    if (refused && (new_status != status || new_data != data)) throw fault("a response changed while it waited for ready");
    status = new_status;
    data = new_data;
    expected = refused = !ready.get();
}

}  // namespace mcnic
