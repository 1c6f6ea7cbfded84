#include "textflag.h"

// FENCE orders device and memory accesses alike.

// func load32(word *uint32) uint32
TEXT ·load32(SB), NOSPLIT, $0-12
	MOV   word+0(FP), X5
	FENCE
	MOVWU (X5), X5
	FENCE
	MOVW  X5, ret+8(FP)
	RET

// func store32(word *uint32, value uint32)
TEXT ·store32(SB), NOSPLIT, $0-12
	MOV   word+0(FP), X5
	MOVWU value+8(FP), X6
	FENCE
	MOVW  X6, (X5)
	FENCE
	RET
