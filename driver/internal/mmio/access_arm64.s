#include "textflag.h"

// A device is in the outer shareable domain, which Go's own barriers leave out.
// A full barrier on each side keeps an access inside the lock that guards it.
#define OUTER_SHAREABLE $3

// func load32(word *uint32) uint32
TEXT ·load32(SB), NOSPLIT, $0-12
	MOVD  word+0(FP), R0
	DMB   OUTER_SHAREABLE
	MOVWU (R0), R0
	DMB   OUTER_SHAREABLE
	MOVW  R0, ret+8(FP)
	RET

// func store32(word *uint32, value uint32)
TEXT ·store32(SB), NOSPLIT, $0-12
	MOVD  word+0(FP), R0
	MOVWU value+8(FP), R1
	DMB   OUTER_SHAREABLE
	MOVW  R1, (R0)
	DMB   OUTER_SHAREABLE
	RET
