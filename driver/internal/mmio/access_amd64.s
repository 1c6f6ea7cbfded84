#include "textflag.h"

// Uncached accesses are strongly ordered here, so they need no barrier.

// func load32(word *uint32) uint32
TEXT ·load32(SB), NOSPLIT, $0-12
	MOVQ word+0(FP), AX
	MOVL (AX), AX
	MOVL AX, ret+8(FP)
	RET

// func store32(word *uint32, value uint32)
TEXT ·store32(SB), NOSPLIT, $0-12
	MOVQ word+0(FP), AX
	MOVL value+8(FP), BX
	MOVL BX, (AX)
	RET
