"""What the service keeps: rows, blobs and the queue that wakes workers."""
