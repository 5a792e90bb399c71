# A project that uses the installed library. tests/install copies it out, with examples/bank.c*.
cmake_minimum_required(VERSION 3.16)
project(consumer C CXX)

find_package(inherit 0.1 REQUIRED)
find_package(Threads REQUIRED)
add_compile_options(-Wall -Wextra -Werror)

foreach(library inherit static)
  add_executable(bank-${library} bank.c)
  target_link_libraries(bank-${library} inherit::${library} Threads::Threads)
endforeach()

add_executable(bank-cpp bank.cpp)
target_link_libraries(bank-cpp inherit::inherit Threads::Threads)
