/* With -DLIBRARY, a prctl that is made of syscall. Otherwise, a program that calls prctl. */
#include <sys/syscall.h>
#include <unistd.h>

#ifdef LIBRARY
int prctl(int option, long a, long b, long c, long d)
{
    return syscall(SYS_prctl, option, a, b, c, d);
}
#else
#include <sys/prctl.h>

int main(void)
{
    int mode = 0;
    if (prctl(PR_SET_TSC, PR_TSC_SIGSEGV, 0, 0, 0) != 0 || prctl(PR_GET_TSC, &mode, 0, 0, 0) != 0)
        return 1;
    return mode != PR_TSC_SIGSEGV;
}
#endif
