/* Builds a file into the binary, as a string. The Makefile must name it as a prerequisite. */
#ifndef UTIL_EMBED_H
#define UTIL_EMBED_H

/* The symbol is global, as link-time optimisation may put its users in another object. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the name is a declarator. */
#define EMBED(name, file) \
	__asm__(".pushsection .rodata\n.globl embedded_" #name "\nembedded_" #name ":\n" \
		".incbin \"" file "\"\n.byte 0\n.popsection"); \
	extern const char name[] __asm__("embedded_" #name) __attribute__((visibility("hidden")))
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
