"""The processes that do the API's heavy work, so that it can be stopped and takes neither its time nor its memory."""
