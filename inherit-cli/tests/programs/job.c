/* Runs ./crossed, whatever its own arguments are. */
#include <unistd.h>

int main(void)
{
    return execl("./crossed", "crossed", (char *)0);
}
