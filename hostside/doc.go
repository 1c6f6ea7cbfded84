// Package hostside is an IP multicast host: the membership table, IGMPv1, v2
// and v3, MLDv1 and v2, and a UDP service interface on top of them.
//
// A [Host] has one [Interface] for each attached network or VLAN, and each
// Interface reaches its network through a [Link]. An [Owner] is one user of the
// host, such as a connection or an operator. The source filters of all owners
// are merged for each group (RFC 3376 §3.2); the result is given first to the
// Link, so that it can program its hardware, and then reported to the network.
//
// The package follows RFC 1112bis, 2236, 2710, 3376, 3810 and 4604. Package
// querier has the router side, and package hosttest a Link and a Clock for tests.
//
// All methods are safe for concurrent use.
package hostside
