/* glibc's own functions. Under the library, no look-up in memory gives them, so this reads libc's file. */
#ifndef GLIBC_H
#define GLIBC_H

#include <dlfcn.h>
#include <link.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "check.h"

/* Gives the default version of `name`, or NULL if libc has none. */
static inline void *glibc_function(const char *name)
{
    enum { VERSION_HIDDEN = 0x8000 };
    struct link_map *libc;
    struct stat status;
    OK(dlinfo(dlopen("libc.so.6", RTLD_NOW), RTLD_DI_LINKMAP, &libc));
    int descriptor = open(libc->l_name, O_RDONLY);
    OK(fstat(descriptor, &status));
    char *file = mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    CHECK(file != MAP_FAILED);
    OK(close(descriptor));

    const Elf64_Ehdr *header = (void *)file;
    const Elf64_Shdr *sections = (void *)(file + header->e_shoff), *versions = sections;
    while (versions->sh_type != SHT_GNU_versym)
        CHECK(++versions < sections + header->e_shnum);
    const Elf64_Shdr *table = &sections[versions->sh_link];
    const Elf64_Sym *symbols = (void *)(file + table->sh_offset);
    const Elf64_Versym *version_of = (void *)(file + versions->sh_offset);
    const char *names = file + sections[table->sh_link].sh_offset;

    void *function = NULL;
    for (size_t i = 0; i < table->sh_size / sizeof *symbols; i++) {
        bool is_default = symbols[i].st_shndx != SHN_UNDEF && !(version_of[i] & VERSION_HIDDEN);
        if (is_default && !strcmp(names + symbols[i].st_name, name))
            function = (void *)(libc->l_addr + symbols[i].st_value);
    }
    OK(munmap(file, status.st_size));
    return function;
}

#endif
