/* Prints each result's JSON on a line.  cc subscriber.c -lzmq -o subscriber */
#include <stdio.h>
#include <zmq.h>

int main(int argc, char **argv) {
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_SUB);
    if (argc != 2 || zmq_connect(socket, argv[1]) != 0) {
        fprintf(stderr, "usage: %s ipc:///run/ringtrue/publish\n", argv[0]);
        return 2;
    }
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "positions", 9);
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    while (zmq_msg_recv(&frame, socket, 0) >= 0) {
        if (zmq_msg_more(&frame)) continue; /* the topic; the JSON comes next */
        printf("%.*s\n", (int)zmq_msg_size(&frame), (const char *)zmq_msg_data(&frame));
        fflush(stdout);
    }
    return 1;
}
