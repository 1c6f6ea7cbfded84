package kernel

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

var record = flag.String("record", "", "make TestVLANDevicesAreFollowed write the kernel's lists to this `folder`")

// recording is what Debian's Linux 6.1 showed of TestVLANDevicesAreFollowed on x86-64.
const recording = "testdata/vlans"

// gvrp is an address that Linux takes along with the first VLAN, if it is built to.
const gvrp = "01:80:c2:00:00:21"

var wantedOnVLANs = []string{
	"01:1b:19:00:00:00",
	gvrp,
	"239.1.1.1 exclude []",
	"all multicast",
	"vlan 100 232.1.1.1 include [10.0.0.1 10.0.0.2]", // one source of each of two devices
	"vlan 100 239.1.1.1 exclude [10.0.0.9]",
	"vlan 100 ff3e::8000:1 include [2001:db8::1]",
	"vlan 200 239.2.2.2 exclude []",
	"vlan 200 ff15::2 exclude []",
}

func TestVLANDevicesAreFollowed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	m := follow(t)
	nic, err := netlink.LinkByName("nic")
	socktest.Must(t, err)
	err = netlink.LinkAdd(&netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Name: "nic.100", ParentIndex: nic.Attrs().Index}, VlanId: 100})
	if errors.Is(err, unix.EOPNOTSUPP) {
		t.Skip("this kernel has no 802.1Q; TestRecordedVLANDevices stands in")
	}
	socktest.Must(t, err)
	testenv.IP(t, "link set nic.100 up")
	testenv.IP(t, "addr add 10.0.100.1/24 dev nic.100")
	testenv.IP(t, "link add inner link nic.100 up type vlan id 7")
	testenv.IP(t, "link add a-long-name-200 link nic up type vlan protocol 802.1ad id 200")
	testenv.IP(t, "link add wire.100 link wire up type vlan id 100")
	testenv.IP(t, "maddr add 01:1b:19:00:00:00 dev nic.100")
	testenv.IP(t, "maddr add", gvrp, "dev nic")
	testenv.IP(t, "link set inner allmulticast on")
	socktest.Open(t, "nic", "239.1.1.1").Join()
	socktest.Open(t, "nic.100", "239.1.1.1").Join().Block("10.0.0.9")
	socktest.Open(t, "nic.100", "232.1.1.1").Join("10.0.0.1")
	socktest.Open(t, "inner", "232.1.1.1").Join("10.0.0.2")
	socktest.Open(t, "nic.100", "ff3e::8000:1").Join("2001:db8::1")
	socktest.Open(t, "a-long-name-200", "239.2.2.2").Join()
	socktest.Open(t, "a-long-name-200", "ff15::2").Join()
	socktest.Open(t, "wire.100", "239.9.9.9").Join()
	m.expect(wantedOnVLANs...)
	m.expectLink(100, "the VLAN's address", func(s hostside.LinkState) bool { return s.Up && s.Addrs[0].String() == "10.0.100.1/24" })
	testenv.WaitFor(t, "reports on both VLANs", func() (seen bool) {
		m.locked(func() { seen = m.sent[100] > 0 && m.sent[200] > 0 })
		return seen
	})
	if *record != "" {
		writeRecording(t, *record)
	}

	testenv.IP(t, "link del nic.100")
	m.expect(gvrp, "239.1.1.1 exclude []", "vlan 200 239.2.2.2 exclude []", "vlan 200 ff15::2 exclude []")
}

func writeRecording(t *testing.T, folder string) {
	for _, list := range newView(nil).files() {
		text, err := os.ReadFile("/proc/net/" + list.name)
		socktest.Must(t, errors.Join(err, os.WriteFile(filepath.Join(folder, list.name), text, 0o666)))
	}
	messages, err := dumpLinks()
	var text []byte
	for _, message := range messages {
		text = append(hex.AppendEncode(text, message), '\n')
	}
	socktest.Must(t, errors.Join(err, os.WriteFile(filepath.Join(folder, "links.hex"), text, 0o666)))
}

func readRecording(t *testing.T, name string) []string {
	if binary.NativeEndian.Uint16([]byte{1, 0}) != 1 {
		t.Skip("the recording is little-endian")
	}
	text, err := os.ReadFile(filepath.Join(recording, name))
	socktest.Must(t, err)
	return slices.Collect(strings.Lines(string(text)))
}

func recordedLinks(t *testing.T) (messages [][]byte) {
	for _, line := range readRecording(t, "links.hex") {
		message, err := hex.DecodeString(strings.TrimSpace(line))
		socktest.Must(t, err)
		messages = append(messages, message)
	}
	return messages
}

func TestRecordedVLANDevices(t *testing.T) {
	_, family, err := familyOf(recordedLinks(t), "nic", 0)
	socktest.Must(t, err)
	v, change := newView(neverIncludes), newChange()
	for _, list := range v.files() {
		list.read = (&seqFile{records: readRecording(t, list.name)}).read
	}
	socktest.Must(t, v.read(family, change))
	nic, _ := recordedNIC(t)
	change.Mode, err = modeOf(nic)
	socktest.Must(t, err)
	if diff := cmp.Diff(wantedOnVLANs, describe(change)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

// recordedNIC returns the description of the recorded interface, and its address.
func recordedNIC(t *testing.T) (message []byte, address string) {
	for _, message := range recordedLinks(t) {
		if link, err := netlink.LinkDeserialize(nil, message); err == nil && link.Attrs().Name == "nic" {
			return message, link.Attrs().HardwareAddr.String()
		}
	}
	t.Fatal("the recording has no nic")
	return nil, ""
}

func TestAllMulticastIsReadFromSysfsOnAnOldKernel(t *testing.T) {
	message, address := recordedNIC(t)
	message = bytes.Replace(message, []byte{8, 0, unix.IFLA_ALLMULTI, 0}, []byte{8, 0, unix.IFLA_UNSPEC, 0}, 1)
	defer func(real string) { sysClassNet = real }(sysClassNet)
	sysClassNet = t.TempDir()
	folder := filepath.Join(sysClassNet, "nic")
	socktest.Must(t, os.Mkdir(folder, 0o777))
	for _, c := range []struct {
		flags, address string
		want           bool
	}{{"0x1203\n", address, true}, {"0x1003\n", address, false}, {"0x1203\n", "02:00:00:00:00:00", false}} {
		socktest.Must(t, os.WriteFile(filepath.Join(folder, "flags"), []byte(c.flags), 0o666))
		socktest.Must(t, os.WriteFile(filepath.Join(folder, "address"), []byte(c.address+"\n"), 0o666))
		if mode, err := modeOf(message); err != nil || mode.AllMulticast != c.want {
			t.Errorf("%+v: got %+v, %v", c, mode, err)
		}
	}
}

func TestReportsAreSeenBehindTags(t *testing.T) {
	// The first instructions test the direction, which the VM cannot.
	vm, err := bpf.NewVM(reportFilter()[3:])
	socktest.Must(t, err)
	igmp, mld := []byte{0x08, 0x00, 0x46, 11: unix.IPPROTO_IGMP, 40: 0}, []byte{0x86, 0xdd, 0x60, 8: unix.IPPROTO_HOPOPTS, 60: 0}
	udp := []byte{0x08, 0x00, 0x45, 11: unix.IPPROTO_UDP, 40: 0}
	customer, service := []byte{0x81, 0x00, 0xe0, 100}, []byte{0x88, 0xa8, 0, 200}
	offloaded := unix.TpacketAuxdata{Status: unix.TP_STATUS_VLAN_VALID, Vlan_tci: 0xe000 | 300}
	for _, c := range []struct {
		tags   []byte
		aux    unix.TpacketAuxdata
		vlan   uint16
		nested bool
	}{
		{},
		{tags: customer, vlan: 100},
		{tags: service, vlan: 200},
		{aux: offloaded, vlan: 300},
		{tags: slices.Concat(service, customer), vlan: 200, nested: true},
		{tags: customer, aux: offloaded, vlan: 300, nested: true},
	} {
		for i, payload := range [][]byte{udp, igmp, mld} {
			frame := slices.Concat(make([]byte, etherTypeOffset), c.tags, payload)
			taken, err := vm.Run(frame)
			vlan, packet := untag(frame, &c.aux)
			if err != nil || taken > 0 != (i > 0) || vlan != c.vlan || c.nested == bytes.Equal(packet, payload[2:]) {
				t.Errorf("%x with %+v: taken %d, %v; VLAN %d, packet %x", frame, c.aux, taken, err, vlan, packet)
			}
		}
	}
}
