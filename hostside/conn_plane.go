package hostside

// dataPlane is the state of a Host's service interface. Its zero value is ready.
type dataPlane struct{}

// receive takes each packet that is not IGMP or MLD, unchecked, with no lock
// held. It does not keep the packet.
func (*dataPlane) receive(*Interface, []byte) {}

// removeInterface is called once an interface is closed, with no lock held.
func (*dataPlane) removeInterface(*Interface) {}

// close is called once every interface is closed, with no lock held.
func (*dataPlane) close() {}
